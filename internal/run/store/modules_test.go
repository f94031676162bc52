package store

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/fstest"

	"github.com/faultline/faultline/internal/spec"
	_ "github.com/faultline/faultline/internal/targets/clients"
)

func TestTheFolderKeepsAClientsModulesAndNoSecrets(t *testing.T) {
	for _, program := range []string{"bin: client.py, args: [--key, key.pem]", "bin: python3, args: [-u, client.py, key.pem]"} {
		project, run := t.TempDir(), t.TempDir()
		sources := fstest.MapFS{}
		for name, text := range map[string]string{
			"test.yaml": "server: {start: db, secret-files: [tokens.py], client: {program: {port: 1, " + program + "}}}",
			"client.py": "import wire, tokens\nfrom lib.deep import key\n",
			"wire.py":   "import frames, client\n", "frames.py": "", "lib/deep/key.py": "", "lib/notes.txt": "",
			"unused.py": "", "tokens.py": "", "key.pem": "",
		} {
			sources[name] = &fstest.MapFile{Data: []byte(text)}
		}
		if err := os.CopyFS(project, sources); err != nil {
			t.Fatal(err)
		}
		test, err := spec.Load(filepath.Join(project, "test.yaml"))
		if err == nil {
			err = keepFiles(run, test)
		}
		if err != nil || os.RemoveAll(project) != nil {
			t.Fatal(err)
		}
		useKeptFiles(run, &test)
		files := Files(test)
		script := files[len(files)-1]
		var kept []string
		_ = fs.WalkDir(os.DirFS(filepath.Dir(script)), ".", func(path string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() {
				kept = append(kept, path)
			}
			return err
		})
		all, _ := filepath.Glob(filepath.Join(run, filesDir, "*"))
		if want := []string{"client.py", "frames.py", "lib/deep/key.py", "wire.py"}; !slices.Equal(kept, want) || len(all) != 1 {
			t.Errorf("with %s, %q are beside %s, in %q; want %q", program, kept, script, all, want)
		}
	}
}
