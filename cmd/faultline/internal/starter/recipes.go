package starter

import (
	"bytes"
	"embed"
	"errors"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

//go:embed recipes/*.yaml recipes/*.py
var recipeFiles embed.FS

// A Recipe is a test of a real server, as Debian packages it. Its test file is
// recipes/NAME.yaml, and its client program, if it has one, recipes/NAME-client.py.
type Recipe struct {
	Name  string
	needs []need
}

// A need is a Debian package, and a sign that it is there: a program on PATH, or a pattern of paths.
type need struct{ pkg, sign string }

const pythonModules = "/usr/lib/python3/dist-packages/"

// Recipes returns every recipe.
func Recipes() []Recipe {
	etcd, postgres := need{"etcd-server", "etcd"}, need{"postgresql", "/usr/lib/postgresql/*/bin/initdb"}
	return []Recipe{
		{"etcd", []need{etcd}},
		{"redis-sentinel", []need{{"redis-server", "redis-server"}, {"redis-sentinel", "redis-sentinel"}}},
		{"postgres", []need{postgres}},
		{"patroni", []need{{"patroni", "patroni"}, postgres, etcd, {"python3-etcd", pythonModules + "etcd"}}},
		{"galera", []need{{"mariadb-server", "/usr/sbin/mariadbd"}, {"galera-4", "/usr/lib/galera/libgalera_smm.so"}, {"rsync", "rsync"}}},
		{"zookeeper", []need{{"zookeeper", "/usr/share/java/zookeeper.jar"}, {"python3-kazoo", pythonModules + "kazoo"}}},
		{"nats", []need{{"nats-server", "/usr/sbin/nats-server"}, {"python3", "/usr/bin/python3"}}},
		{"rabbitmq", []need{{"rabbitmq-server", "/usr/lib/rabbitmq/bin/rabbitmq-server"}, {"python3-pika", pythonModules + "pika"}}},
	}
}

// RecipeNames returns the name of every recipe.
func RecipeNames() (names []string) {
	for _, recipe := range Recipes() {
		names = append(names, recipe.Name)
	}
	return names
}

// FindRecipe returns the recipe that the user meant by a name.
func FindRecipe(name string) (Recipe, error) {
	name, err := text.Match("recipe", name, RecipeNames())
	if err != nil {
		return Recipe{}, spec.Blame("", err)
	}
	return Recipes()[slices.Index(RecipeNames(), name)], nil
}

// NamesFile reports whether the argument of --from is a path, and not a recipe's name.
// A recipe wins over a file or folder of its name, which ./NAME can then reach.
func NamesFile(from string) bool {
	if _, err := FindRecipe(from); err == nil {
		return false
	}
	_, err := os.Stat(from)
	return err == nil || strings.ContainsAny(from, "./"+string(filepath.Separator))
}

// Missing returns the Debian packages that the recipe needs and this machine lacks.
func (r Recipe) Missing() (packages []string) {
	for _, need := range r.needs {
		_, err := exec.LookPath(need.sign)
		if paths, _ := filepath.Glob(need.sign); err != nil && (len(paths) == 0 || !path.IsAbs(need.sign)) {
			packages = append(packages, need.pkg)
		}
	}
	return packages
}

// Write writes the recipe's test file, and its client beside it. It returns the paths
// that it wrote. It overwrites nothing, and after an error has written nothing.
func (r Recipe) Write(testPath string) (written []string, err error) {
	test, err := recipeFiles.ReadFile("recipes/" + r.Name + ".yaml")
	if err == nil {
		err = WriteTest(testPath, test)
	}
	if err != nil {
		return nil, err
	}
	clientName := r.Name + "-client.py"
	clientPath := filepath.Join(filepath.Dir(testPath), clientName)
	client, none := recipeFiles.ReadFile("recipes/" + clientName)
	if there, _ := os.ReadFile(clientPath); none != nil || bytes.Equal(there, client) {
		return []string{testPath}, nil
	}
	if err := writeNew(clientPath, client, 0o755, "write the test in another folder"); err != nil {
		return nil, errors.Join(err, os.Remove(testPath))
	}
	return []string{testPath, clientPath}, nil
}
