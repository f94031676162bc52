package spec

import (
	"path/filepath"
	"slices"
)

// Argument is an argument of a program that runs on the controller. One that names a
// script beside the test file becomes that script's absolute path.
type Argument string

// Any other file that an argument names may hold a secret, which the run folder must not keep.
var scriptEndings = []string{".py", ".rb", ".js", ".mjs", ".cjs", ".ts", ".pl", ".php", ".lua", ".sh", ".exs", ".clj", ".java", ".jar"}

// IsScript reports whether the argument is spelled like the file of a script.
func (a Argument) IsScript() bool { return slices.Contains(scriptEndings, filepath.Ext(string(a))) }
