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

// A hostClock relates a host's clock to the controller's, by Cristian's algorithm: ask
// the host for its time, and assume that it answered in the middle of the round trip.
// If a ping leaves 10 ms into the run and returns at 14 ms with the reading T, then the
// host's clock read T - 12 ms when the run began, give or take 2 ms.
type hostClock struct {
	// epoch is when the run began, by the controller's clock.
	epoch time.Time
	// best is the sample with the quickest round trip.
	best clockSample
	// known says that best is set. It stays false for a host that shares the controller's clock.
	known atomic.Bool
	// worst is the largest error so far in the host's idea of the run's time.
	worst atomic.Int64
}

type clockSample struct {
	// hostEpoch is what the host's clock read when the run began, to within margin.
	hostEpoch int64
	margin    time.Duration
	// shared says that the host runs on the controller's kernel.
	shared bool
}

func (h *hostClock) sample(ctx context.Context, c *Client) (clockSample, error) {
	before := time.Since(h.epoch)
	a, err := c.call(ctx, command{Verb: verbPing})
	margin := (time.Since(h.epoch) - before) / 2
	return clockSample{a.Clock - int64(before+margin), margin, a.Text != "" && a.Text == bootID()}, err
}

// synchronise returns what the host's clock read at epoch, from the quickest of a few round trips.
func (h *hostClock) synchronise(ctx context.Context, c *Client, epoch time.Time) (int64, error) {
	h.epoch = epoch
	for i := range clockSamples {
		s, err := h.sample(ctx, c)
		if err != nil || s.shared {
			return epoch.UnixNano(), err
		}
		if i == 0 || s.margin < h.best.margin {
			h.best = s
		}
	}
	h.worst.Store(int64(h.best.margin))
	h.known.Store(true)
	return h.best.hostEpoch, nil
}

// check sends the controller's heartbeat, and uses the answer to see how far the host's
// clock has drifted. Only drift beyond the new sample's margin counts.
func (h *hostClock) check(c *Client) {
	if !h.known.Load() {
		_ = c.do(context.Background(), command{Verb: verbPing}) // silence is the watchdog's to judge
		return
	}
	if s, err := h.sample(context.Background(), c); err == nil {
		storeMax(&h.worst, time.Duration(s.hostEpoch-h.best.hostEpoch).Abs()-s.margin+h.best.margin)
	}
}

// storeMax sets worst to d, if that is longer.
func storeMax(worst *atomic.Int64, d time.Duration) {
	for old := worst.Load(); int64(d) > old && !worst.CompareAndSwap(old, int64(d)); {
		old = worst.Load()
	}
}
