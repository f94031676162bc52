package main

import (
	"fmt"
	"go/types"
	"maps"
	"slices"
	"strings"
)

// heading starts each package in a description, and is followed by its import path.
const heading = "// Package "

// describe returns each package's exported declarations as a Go file, one file after another.
func describe(m module) string {
	var all strings.Builder
	for _, pkg := range m.packages {
		d := describer{pkg: pkg, imports: map[string]bool{}}
		for _, name := range pkg.Scope().Names() {
			if object := pkg.Scope().Lookup(name); object.Exported() {
				d.declare(object)
			}
		}
		fmt.Fprintf(&all, "%s%s\npackage %s\n\n", heading, pkg.Path(), pkg.Name())
		for _, path := range slices.Sorted(maps.Keys(d.imports)) {
			fmt.Fprintf(&all, "import %q\n", path)
		}
		fmt.Fprintf(&all, "\n%s\n", d.text.String())
	}
	return all.String()
}

type describer struct {
	pkg     *types.Package
	imports map[string]bool
	text    strings.Builder
}

func (d *describer) qualify(other *types.Package) string {
	if other == d.pkg {
		return ""
	}
	d.imports[other.Path()] = true
	return other.Name()
}

func (d *describer) line(format string, args ...any) { fmt.Fprintf(&d.text, format+"\n", args...) }

func (d *describer) spell(t types.Type) string { return types.TypeString(t, d.qualify) }

func (d *describer) declare(object types.Object) {
	switch object := object.(type) {
	case *types.Const:
		typeName := " " + d.spell(object.Type())
		if strings.HasPrefix(typeName, " untyped ") {
			typeName = ""
		}
		d.line("const %s%s = %s", object.Name(), typeName, object.Val().ExactString())
	case *types.Func:
		d.line("%s { panic(0) }", types.ObjectString(object, d.qualify))
	case *types.TypeName:
		if named, isNamed := object.Type().(*types.Named); isNamed && !object.IsAlias() {
			d.declareType(named)
			return
		}
		d.line("%s", types.ObjectString(object, d.qualify))
	default:
		d.line("%s", types.ObjectString(object, d.qualify))
	}
}

func (d *describer) declareType(named *types.Named) {
	if fields, isStruct := named.Underlying().(*types.Struct); isStruct {
		d.line("type %s struct {", d.spell(named))
		d.declareFields(fields)
		d.line("}")
	} else {
		d.line("type %s %s", d.spell(named), d.spell(named.Underlying()))
	}
	for method := range named.Methods() {
		if signature := method.Signature(); method.Exported() {
			d.line("func (%s) %s%s { panic(0) }", d.spell(signature.Recv().Type()), method.Name(), strings.TrimPrefix(d.spell(signature), "func"))
		}
	}
}

// declareFields keeps of an unexported field only what a user can notice: whether it lets the struct be compared.
func (d *describer) declareFields(fields *types.Struct) {
	for field := range fields.Fields() {
		switch {
		case !field.Exported() && types.Comparable(field.Type()):
			d.line("\t_ int")
		case !field.Exported():
			d.line("\t_ func()")
		case field.Embedded():
			d.line("\t%s", d.spell(field.Type()))
		default:
			d.line("\t%s %s", field.Name(), d.spell(field.Type()))
		}
	}
}
