//go:build !(linux && amd64)

package aim

import (
	"errors"
	"os/exec"
)

// Command fails: it needs Linux on amd64.
func Command(Request) (*exec.Cmd, error) { return nil, errors.New("aiming needs linux/amd64") }
