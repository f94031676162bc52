//go:build !linux

package roaming

import (
	"errors"
	"os/exec"

	"github.com/faultline/faultline/internal/spec/templates"
)

// Available returns why a program cannot roam here.
func Available() error {
	return errors.New("a client program can roam only where faultline itself runs on Linux")
}

// Start returns the error of Available.
func Start(*exec.Cmd, []templates.Member, Dialer, func(*exec.Cmd) error) error { return Available() }

// ServeGateway returns the error of Available.
func ServeGateway(string, []string) error { return Available() }
