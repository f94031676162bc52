package cup

import (
	"time"

	"github.com/faultline/faultline/nodes"
)

type (
	ping struct{}
	pong struct{}
)

func (ping) Type() string { return "ping" }
func (pong) Type() string { return "pong" }

// detector is the perfect failure detector that CUP expects of its environment,
// built on the delay bound. It speaks only to peers that are needed and silent.
type detector struct {
	env   nodes.Env
	delta time.Duration
	// heard holds the watched peers, and whether each has spoken since it was last looked at.
	heard  map[string]bool
	needed func(peer string) bool
	failed func(peer string)
}

func (d *detector) watch(peer string) {
	if _, watched := d.heard[peer]; !watched {
		d.listen(peer, false)
	}
}

// listen gives a peer one delay to speak, or a whole round trip if it was pinged.
func (d *detector) listen(peer string, pinged bool) {
	wait := d.delta
	if pinged {
		wait = 2*d.delta + 1
	}
	d.heard[peer] = false
	d.env.After(wait, func() {
		switch {
		case !d.needed(peer):
			delete(d.heard, peer)
		case d.heard[peer]:
			d.listen(peer, false)
		case pinged:
			delete(d.heard, peer)
			d.failed(peer)
		default:
			d.env.Send(peer, ping{})
			d.listen(peer, true)
		}
	})
}

func (d *detector) receive(from string, message nodes.Message) {
	if _, watched := d.heard[from]; watched {
		d.heard[from] = true
	}
	if _, isPing := message.(ping); isPing {
		d.env.Send(from, pong{})
	}
}
