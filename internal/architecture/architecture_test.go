package architecture

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/faultline/faultline/internal/testenv"
)

const module = "github.com/faultline/faultline/"

// layers is top first. The packages of one entry may import each other.
var layers = [][]string{
	{"cmd", "examples", "architecture", "endtoend", "testenv"}, {"harness"}, {publicFaces}, {"explore"}, {"run"}, {"targets"}, {"backends"}, {"engine"}, {"spec"},
	{"reports"}, {"workloads"}, {"nemesis"}, {"nodes"}, {"wire"}, {"checkers"},
	{"agenda", "params", "random", "text", "version"},
}

var public = []string{"checkers", "checkers/history", "checkers/linearizable", "harness", "nemesis", "nodes", "reports", "workloads"}

// publicFaces is the layer of the public nemesis and reports, which build on more than their internal namesakes do.
const publicFaces = "public faces"

func layerOf(folder string) int {
	top, _, _ := strings.Cut(strings.TrimPrefix(folder, "internal/"), "/")
	if !strings.HasPrefix(folder, "internal/") && (top == "nemesis" || top == "reports") {
		top = publicFaces
	}
	return slices.IndexFunc(layers, func(layer []string) bool { return slices.Contains(layer, top) })
}

// eachFile visits every Go file that is no test, for every operating system.
func eachFile(t *testing.T, visit func(name string, file *ast.File, imports []string)) {
	visited := 0
	err := fs.WalkDir(os.DirFS(testenv.Root()), ".", func(name string, _ fs.DirEntry, err error) error {
		if err != nil || path.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go") || strings.Contains(name, "testdata/") {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(testenv.Root(), name), nil, parser.ParseComments)
		if err != nil {
			return err
		}
		var imports []string
		for _, spec := range file.Imports {
			imports = append(imports, strings.Trim(spec.Path.Value, `"`))
		}
		visited++
		visit(name, file, imports)
		return nil
	})
	if err != nil || visited == 0 {
		t.Fatal(visited, err)
	}
}

func TestImportsPointDown(t *testing.T) {
	eachFile(t, func(name string, _ *ast.File, imports []string) {
		if layerOf(name) < 0 {
			t.Errorf("%s is in no layer", name)
		}
		for _, imported := range imports {
			if folder, ours := strings.CutPrefix(imported, module); ours && layerOf(folder) < layerOf(name) {
				t.Errorf("%s imports %s, which is above it", name, folder)
			}
		}
	})
}

func TestNoFolderHoldsMorePackagesThanAReaderCanTakeIn(t *testing.T) {
	const most = 20
	children := map[string]map[string]bool{}
	eachFile(t, func(name string, _ *ast.File, _ []string) {
		for folder := path.Dir(name); folder != "."; folder = path.Dir(folder) {
			if children[path.Dir(folder)] == nil {
				children[path.Dir(folder)] = map[string]bool{}
			}
			children[path.Dir(folder)][folder] = true
		}
	})
	for folder, packages := range children {
		if len(packages) > most {
			t.Errorf("%s holds %d packages side by side; group them", folder, len(packages))
		}
	}
}

func TestBuiltInNodesAreDeterministicAndShareNothingWithTheirCheckers(t *testing.T) {
	eachFile(t, func(name string, file *ast.File, imports []string) {
		if !strings.HasPrefix(name, "internal/nodes/") {
			return
		}
		for _, imported := range imports {
			if slices.Contains([]string{"os", "net", "sync", "math/rand", "crypto/rand"}, imported) || strings.HasPrefix(imported, module+"internal/checkers") {
				t.Errorf("%s imports %s", name, imported)
			}
		}
		for node := range ast.Preorder(file) {
			switch node := node.(type) {
			case *ast.GoStmt:
				t.Errorf("%s starts a goroutine", name)
			case *ast.SelectorExpr:
				if from, ok := node.X.(*ast.Ident); ok && from.Name == "time" && slices.Contains([]string{"Now", "Since", "Sleep", "After"}, node.Sel.Name) {
					t.Errorf("%s calls time.%s", name, node.Sel.Name)
				}
			}
		}
	})
}

func TestThePublicFaceIsListedAndDocumented(t *testing.T) {
	eachFile(t, func(name string, file *ast.File, _ []string) {
		if strings.Contains("/"+name, "/internal/") || file.Name.Name == "main" {
			return
		}
		if !slices.Contains(public, path.Dir(name)) {
			t.Errorf("%s is public, which is a promise for every later release", name)
		}
		for _, declaration := range file.Decls {
			for _, exported := range undocumented(declaration) {
				t.Errorf("%s: %s has no doc comment", name, exported)
			}
		}
	})
}

func undocumented(declaration ast.Decl) (names []string) {
	note := func(doc *ast.CommentGroup, identifiers ...*ast.Ident) {
		for _, identifier := range identifiers {
			if identifier.IsExported() && doc == nil {
				names = append(names, identifier.Name)
			}
		}
	}
	switch d := declaration.(type) {
	case *ast.FuncDecl:
		if d.Recv == nil || receiverIsExported(d.Recv.List[0].Type) {
			note(d.Doc, d.Name)
		}
	case *ast.GenDecl:
		for _, spec := range d.Specs {
			if typeSpec, ok := spec.(*ast.TypeSpec); ok && typeSpec.Doc == nil {
				note(d.Doc, typeSpec.Name)
			} else if value, ok := spec.(*ast.ValueSpec); ok && value.Doc == nil {
				note(d.Doc, value.Names...)
			}
		}
	}
	return names
}

func receiverIsExported(receiver ast.Expr) bool {
	for node := range ast.Preorder(receiver) {
		if identifier, ok := node.(*ast.Ident); ok {
			return identifier.IsExported()
		}
	}
	return false
}
