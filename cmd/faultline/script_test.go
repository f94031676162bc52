package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/faultline/faultline/internal/testenv"
)

// TestScripts runs testdata/script against the real binary. Beyond testscript's
// own commands, a script has $ROOT, the top of the source tree, and:
//
//	exits CODE PROGRAM ARG...   run a program and demand that exit code
//	python                      like needs, and puts a python3 that starts quickly on PATH
//	needs PROGRAM...            skip without these programs, or fail in CI
//	backend NAME                the same for a backend that this machine cannot run
func TestScripts(t *testing.T) {
	binary := testenv.Binary(t)
	testscript.Run(t, testscript.Params{
		Dir: filepath.Join("testdata", "script"),
		Setup: func(env *testscript.Env) error {
			env.Setenv("PATH", filepath.Dir(binary)+string(os.PathListSeparator)+env.Getenv("PATH"))
			env.Setenv("ROOT", testenv.Root())
			env.Values[testKey{}] = env.T()
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"backend": needsBackend, "exits": exits, "needs": needs, "python": python},
	})
}

type testKey struct{}

func exits(ts *testscript.TestScript, negated bool, args []string) {
	if negated || len(args) < 2 {
		ts.Fatalf("usage: exits CODE PROGRAM ARG...")
	}
	code := 0
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code, err = exit.ExitCode(), nil
	}
	ts.Check(err)
	if strconv.Itoa(code) != args[0] {
		ts.Fatalf("exit code %d, want %s", code, args[0])
	}
}

func needs(ts *testscript.TestScript, _ bool, programs []string) {
	for _, program := range programs {
		_, err := exec.LookPath(program)
		need(ts, program, err)
	}
}

func needsBackend(ts *testscript.TestScript, _ bool, args []string) {
	need(ts, "the backend "+args[0], ts.Exec("faultline", "doctor", "--on", args[0]))
}

func need(ts *testscript.TestScript, what string, problem error) {
	switch {
	case problem == nil:
	case testenv.InCI():
		ts.Fatalf("CI must provide %s: %v", what, problem)
	default:
		ts.Value(testKey{}).(testscript.T).Skip(fmt.Sprintf("needs %s: %v", what, problem))
	}
}

func python(ts *testscript.TestScript, _ bool, _ []string) {
	needs(ts, false, []string{"python3"})
	dir, err := testenv.PythonDir()
	ts.Check(err)
	ts.Setenv("PATH", dir+string(os.PathListSeparator)+ts.Getenv("PATH"))
	ts.Setenv("PYTHONDONTWRITEBYTECODE", "1")
}
