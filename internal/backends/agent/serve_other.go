//go:build !linux

package agent

import (
	"errors"
	"io"
)

// Serve fails: it needs Linux.
func Serve(io.Reader, io.WriteCloser) error { return errors.New("the agent needs Linux") }
