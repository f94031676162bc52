package main

import (
	"errors"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"maps"
	"slices"
	"strings"

	"golang.org/x/exp/apidiff"
)

// release imports the packages of a description, and leaves all others to today's importer.
type release struct {
	sources map[string]string
	checked map[string]*types.Package
	others  types.Importer
}

// Import implements types.Importer.
func (r release) Import(path string) (*types.Package, error) {
	source, described := r.sources[path]
	if !described {
		return r.others.Import(path)
	}
	if r.checked[path] != nil {
		return r.checked[path], nil
	}
	positions := token.NewFileSet()
	file, err := parser.ParseFile(positions, path, source, 0)
	if err != nil {
		return nil, err
	}
	r.checked[path], err = (&types.Config{Importer: r}).Check(path, positions, []*ast.File{file}, nil)
	return r.checked[path], err
}

// breaks returns the incompatible changes from a described release to the current module.
func breaks(description string, current module) ([]string, error) {
	r := release{sources: map[string]string{}, checked: map[string]*types.Package{}, others: current.importer}
	for _, section := range strings.Split(description, heading)[1:] {
		path, source, _ := strings.Cut(section, "\n")
		r.sources[strings.TrimSpace(path)] = source
	}
	if len(r.sources) == 0 {
		return nil, errors.New("it describes no package")
	}
	released := apidiff.Module{Path: current.path}
	for _, path := range slices.Sorted(maps.Keys(r.sources)) {
		pkg, err := r.Import(path)
		if err != nil {
			return nil, err
		}
		released.Packages = append(released.Packages, pkg)
	}
	var broken []string
	for _, change := range apidiff.ModuleChanges(&released, &apidiff.Module{Path: current.path, Packages: current.packages}).Changes {
		if !change.Compatible {
			broken = append(broken, change.Message)
		}
	}
	slices.Sort(broken)
	return broken, nil
}
