//go:build !linux

package ssh

import "errors"

// Serve fails: it needs Linux.
func Serve(_, _ string) error { return errors.New("hosts must run Linux") }
