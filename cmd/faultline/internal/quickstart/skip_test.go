//go:build gc && !go1.28

package quickstart_test

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/local"
	"github.com/faultline/faultline/internal/run/launch"
	"github.com/faultline/faultline/internal/testenv"
)

// trace returns the runtime's list of the packages that a command initialises.
func trace(t *testing.T, args ...string) string {
	cmd := exec.Command(testenv.Binary(t), args...)
	cmd.Dir, cmd.Env = t.TempDir(), append(os.Environ(), "GODEBUG=inittrace=1")
	output, _ := cmd.CombinedOutput() // a helper refuses to run by itself, but only after it has started
	if !strings.Contains(string(output), "init net/http ") || strings.Contains(string(output), "panic") {
		t.Fatalf("%q printed:\n%s", args, output)
	}
	return string(output)
}

func TestEachCommandInitialisesOnlyTheLibrariesThatItMayCall(t *testing.T) {
	const schemas, images, tables = "/jsonschema/v6 ", "/distribution/reference ", "/twwidth "
	for _, c := range []struct{ args, skipped, kept []string }{
		{[]string{backend.AgentCommand}, []string{schemas, images, tables}, nil},
		{[]string{local.HostCommand}, []string{schemas, images, tables}, nil},
		{[]string{local.HubCommand, "none"}, []string{schemas, images, tables}, nil},
		{[]string{launch.NodeCommand, "quorum"}, []string{schemas, images, tables}, nil},
		{[]string{"check", "--help"}, []string{schemas, images}, []string{tables}},
		{[]string{"run", "--help"}, []string{schemas}, []string{images, tables}},
		{[]string{"init", "--help"}, nil, []string{images, tables}},
	} {
		output := trace(t, c.args...)
		for _, library := range c.skipped {
			if strings.Contains(output, library) {
				t.Errorf("%q initialises %s", c.args, library)
			}
		}
		for _, library := range c.kept {
			if !strings.Contains(output, library) {
				t.Errorf("%q does not initialise %s", c.args, library)
			}
		}
	}
}
