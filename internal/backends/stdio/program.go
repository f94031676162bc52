package stdio

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/faultline/faultline/internal/text"
)

// FindProgram returns the absolute path of a program, which is a path or a name
// on PATH. Its error says how to mend the usual reasons why one will not start.
func FindProgram(name string) (string, error) {
	path, err := exec.LookPath(name)
	if err != nil {
		return "", explainLookup(name, err)
	}
	if path, err = filepath.Abs(path); err != nil || runtime.GOOS == "windows" {
		return path, err
	}
	return path, checkFirstLine(path)
}

func explainLookup(name string, err error) error {
	info, statErr := os.Stat(name)
	bare := filepath.Base(name) == name
	switch {
	case bare && statErr == nil && !info.IsDir():
		return fmt.Errorf("the program %q is not on PATH; for the file in this folder, write ./%[1]s", name)
	case bare:
		return fmt.Errorf("the program %q is not on PATH; install it, or give its path", name)
	case errors.Is(statErr, fs.ErrNotExist):
		return fmt.Errorf("the program %s does not exist", name)
	case statErr == nil && info.IsDir():
		return fmt.Errorf("%s is a folder, not a program", name)
	case statErr == nil && info.Mode()&0o111 == 0:
		return fmt.Errorf("the program %s is not executable; run: %s", name, text.ShellWords("chmod", "+x", name))
	}
	return err
}

// checkFirstLine finds what the kernel would report only as "no such file" or
// "exec format error".
func checkFirstLine(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return nil // a program need not be readable
	}
	defer file.Close()
	head, _ := io.ReadAll(io.LimitReader(file, 256))
	line, _, _ := strings.Cut(string(head), "\n")
	interpreter, isScript := strings.CutPrefix(line, "#!")
	switch {
	case strings.HasPrefix(line, "\xef\xbb\xbf#!"):
		return fmt.Errorf("the script %s begins with a byte-order mark, which hides its #! line; save it without one", path)
	case isScript && strings.HasSuffix(line, "\r"):
		return fmt.Errorf("the script %s has Windows line endings, which spoil its #! line; save it with Unix ones", path)
	case isScript && strings.TrimSpace(interpreter) != "":
		interpreter = strings.Fields(interpreter)[0]
		if _, err := os.Stat(interpreter); err != nil {
			return fmt.Errorf("the script %s needs the interpreter %s, which is missing", path, text.Printable(interpreter))
		}
	case bytes.IndexByte(head, 0) < 0:
		return fmt.Errorf("the script %s must begin with a line that names its interpreter, such as #!/usr/bin/env python3", path)
	}
	return nil
}
