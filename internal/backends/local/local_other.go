//go:build !linux

package local

import (
	"context"
	"errors"

	"github.com/faultline/faultline/internal/backends/backend"
)

var errNeedsLinux = errors.New("the local backend needs Linux; use --on sim, --on docker or --on ssh")

// Open fails: it needs Linux.
func Open(context.Context, backend.Config) (backend.Backend, error) { return nil, errNeedsLinux }

// ServeHub fails: it needs Linux.
func ServeHub(string) error { return errNeedsLinux }

// ServeHost fails: it needs Linux.
func ServeHost() error { return errNeedsLinux }
