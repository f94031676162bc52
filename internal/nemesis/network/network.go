// Package network applies faults to real traffic, inside one network namespace.
//
// Every fault acts where packets arrive. A drop on the way out would reach the
// sender as an error, and a packet held there would count against its socket's
// buffer; a real network does neither.
package network

import (
	"net/netip"

	"github.com/faultline/faultline/internal/nemesis"
)

// Config says whose traffic a Shaper acts on.
type Config struct {
	// Tag names the run. What a Shaper makes in the kernel is named after it.
	Tag string
	// Self is the address at which the other nodes reach this one.
	Self netip.Addr
	// SparePorts are TCP ports, at either end, that no fault touches. They protect
	// an SSH connection that runs between two of the test's hosts.
	SparePorts []uint16
	// Mechanism forces a way to hold packets. Empty takes the best that works.
	Mechanism Mechanism
	// Namespace is a descriptor of the network namespace, or 0 for the process's own.
	Namespace int
}

// State gives the link from each peer to this node. A peer left out is healthy.
type State map[netip.Addr]nemesis.Link

// Mechanism is a way to delay, duplicate and reorder packets.
type Mechanism string

const (
	// Netem holds packets in the kernel, on devices of the Shaper's own.
	Netem Mechanism = "netem"
	// Queue holds packets in an NFQUEUE until this process releases them.
	Queue Mechanism = "nfqueue"
)

// NeedsHolding reports whether a link needs more than drops.
func NeedsHolding(link nemesis.Link) bool {
	return !link.Cut && (link.Delay > 0 || link.Jitter > 0 || link.Duplicate > 0 || link.Reorder > 0)
}
