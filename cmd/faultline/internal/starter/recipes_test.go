package starter

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
	_ "github.com/faultline/faultline/internal/targets/clients"
)

func planOf(t *testing.T, path, content string) *resolve.Plan {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
	test, err := spec.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	plan, err := resolve.Resolve(test)
	if err != nil {
		t.Fatal(err)
	}
	return plan
}

func TestEachRecipeKeepsThePromisesOfItsComments(t *testing.T) {
	advice, comment := regexp.MustCompile("unsafe, change `(.+?)` to `(.+?)`"), regexp.MustCompile(`(?m)^#.*\n`)
	otherWorkloads := regexp.MustCompile(`(?m)^workload: (\S+) # also (.*)$`)
	for _, recipe := range Recipes() {
		t.Run(recipe.Name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "test.yaml")
			if _, err := recipe.Write(path); err != nil {
				t.Fatal(err)
			}
			content, _ := os.ReadFile(path)
			body := comment.ReplaceAllString(string(content), "")
			if plan := planOf(t, path, body); len(plan.Schedule) == 0 {
				t.Error("it has no faults")
			}
			change := advice.FindStringSubmatch(string(content))
			if change == nil || strings.Count(body, change[1]) != 1 {
				t.Fatalf("the change that makes it unsafe, %q, does not name one place", change)
			}
			planOf(t, path, strings.Replace(body, change[1], change[2], 1))
			if others := otherWorkloads.FindStringSubmatch(body); others != nil {
				for _, workload := range regexp.MustCompile(", | and ").Split(others[2], -1) {
					planOf(t, path, strings.Replace(body, others[0], "workload: "+workload, 1))
				}
			}
			var packages []string
			for _, need := range recipe.needs {
				packages = append(packages, need.pkg)
			}
			// Once for the reader, and once for a run on a host that lacks the server.
			if install := "sudo apt install " + strings.Join(packages, " "); strings.Count(string(content), install) != 2 {
				t.Errorf("it does not say twice: %s", install)
			}
		})
	}
}

func TestMissingNamesOnlyThePackagesThatAreAbsent(t *testing.T) {
	dir := t.TempDir()
	if err := os.MkdirAll(filepath.Join(dir, "15", "bin"), 0o755); err != nil {
		t.Fatal(err)
	}
	t.Chdir(dir)
	self, _ := os.Executable()
	t.Setenv("PATH", filepath.Dir(self))
	recipe := Recipe{needs: []need{
		{"on-path", filepath.Base(self)}, {"off-path", "15"}, {"matched", filepath.Join(dir, "*", "bin")}, {"unmatched", filepath.Join(dir, "*", "lib")},
	}}
	if got := recipe.Missing(); !slices.Equal(got, []string{"off-path", "unmatched"}) {
		t.Errorf("got %q", got)
	}
}
