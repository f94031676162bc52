package agent

import (
	"context"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const clockSamples = 5

// bootID is the same for all that share a kernel, and so a clock.
var bootID = sync.OnceValue(func() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return string(id)
})

// hostClock follows how a host's clock relates to the run's time.
type hostClock struct {
	// known is set last, and only for a host with a clock of its own.
	known     atomic.Bool
	epoch     time.Time
	hostEpoch int64
	doubt     time.Duration
	worst     atomic.Int64
}

type clockSample struct {
	// hostEpoch is right to within doubt, half the round trip.
	hostEpoch int64
	doubt     time.Duration
	shared    bool
}

func (h *hostClock) sample(ctx context.Context, c *Client) (clockSample, error) {
	before := time.Since(h.epoch)
	a, err := c.call(ctx, command{Verb: verbPing})
	doubt := (time.Since(h.epoch) - before) / 2
	return clockSample{a.Clock - int64(before+doubt), doubt, a.Text != "" && a.Text == bootID()}, err
}

// synchronise returns what the host's clock read at epoch, from the quickest of a few round trips.
func (h *hostClock) synchronise(ctx context.Context, c *Client, epoch time.Time) (int64, error) {
	h.epoch = epoch
	for i := range clockSamples {
		s, err := h.sample(ctx, c)
		if err != nil || s.shared {
			return epoch.UnixNano(), err
		}
		if i == 0 || s.doubt < h.doubt {
			h.hostEpoch, h.doubt = s.hostEpoch, s.doubt
		}
	}
	h.worst.Store(int64(h.doubt))
	h.known.Store(true)
	return h.hostEpoch, nil
}

// check is the heartbeat. It also notes how far the host's clock has provably strayed.
func (h *hostClock) check(c *Client) {
	if !h.known.Load() {
		_ = c.do(context.Background(), command{Verb: verbPing}) // silence is the watchdog's to judge
		return
	}
	if s, err := h.sample(context.Background(), c); err == nil {
		raise(&h.worst, time.Duration(s.hostEpoch-h.hostEpoch).Abs()-s.doubt+h.doubt)
	}
}

// raise keeps the longest duration that it is shown.
func raise(worst *atomic.Int64, d time.Duration) {
	for old := worst.Load(); int64(d) > old && !worst.CompareAndSwap(old, int64(d)); {
		old = worst.Load()
	}
}
