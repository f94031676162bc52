//go:build !linux

package network

import (
	"errors"
	"net/netip"
)

var errNeedsLinux = errors.New("network faults need Linux")

// Shaper applies faults to the traffic that arrives from a node's peers.
type Shaper struct{}

// Open fails: it needs Linux.
func Open(Config) (*Shaper, error) { return nil, errNeedsLinux }

// Prepare fails: it needs Linux.
func (*Shaper) Prepare() (Mechanism, error) { return "", errNeedsLinux }

// Set fails: it needs Linux.
func (*Shaper) Set(State) error { return errNeedsLinux }

// Traffic fails: it needs Linux.
func (*Shaper) Traffic() (map[netip.Addr]int, error) { return nil, errNeedsLinux }

// Close does nothing.
func (*Shaper) Close() error { return nil }

// Remove fails: it needs Linux.
func Remove(string) error { return errNeedsLinux }
