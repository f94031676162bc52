package campaign

import (
	"context"
	"os"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/faultline/faultline/internal/spec"
)

// A run in real time mostly waits, so several fit on one machine. How many depends on
// the system under test, and can only be measured: a starved server misses its own timeouts.
const (
	// watchTime is how long the machine is watched after a run starts, before another may.
	watchTime = 2 * time.Second
	// mostBusy is the share of the processors, and mostMemory of the memory, that the runs may use.
	// The rest is for the peaks that restarts, elections and checks cause.
	mostBusy, mostMemory = 0.6, 0.75
)

func mostSideBySide() int { return min(2*runtime.GOMAXPROCS(0), 16) }

// mayShareMachine reports whether the runs are all in real time on this machine, with no time bounds to keep.
func (c *campaign) mayShareMachine() bool {
	return !slices.ContainsFunc(c.place.Cells, func(c cell) bool {
		elsewhere := c.resolved.On == spec.OnSSH || c.resolved.On == spec.OnDocker && os.Getenv("DOCKER_HOST")+os.Getenv("DOCKER_CONTEXT") != ""
		return c.Exact || c.needsQuiet || elsewhere
	})
}

// doorman lets a run start when the machine has room for it. One run may always go.
// A nil doorman lets every run start.
type doorman struct {
	read  func() (usage, bool)
	watch time.Duration
	// turn is held by the one run that is waiting at the door.
	turn sync.Mutex

	lock    sync.Mutex
	running int
	// emptied is signalled when the last run leaves.
	emptied chan struct{}
}

func newDoorman(read func() (usage, bool)) *doorman {
	return &doorman{read: read, watch: watchTime, emptied: make(chan struct{}, 1)}
}

// enter waits for room. It reports false if ctx ends first, and otherwise leave must follow.
func (d *doorman) enter(ctx context.Context) bool {
	if d == nil {
		return ctx.Err() == nil
	}
	d.turn.Lock()
	defer d.turn.Unlock()
	for ctx.Err() == nil {
		if d.admit(func(running int) bool { return running == 0 }) {
			return true
		}
		before, measurable := d.read()
		select {
		case <-ctx.Done():
		case <-d.emptied:
		case <-time.After(d.watch):
			if after, _ := d.read(); measurable && d.admit(func(running int) bool { return hasRoom(before, after, running) }) {
				return true
			}
		}
	}
	return false
}

func (d *doorman) admit(fits func(running int) bool) bool {
	d.lock.Lock()
	defer d.lock.Unlock()
	if !fits(d.running) {
		return false
	}
	d.running++
	return true
}

func (d *doorman) leave() {
	if d == nil {
		return
	}
	d.lock.Lock()
	defer d.lock.Unlock()
	if d.running--; d.running == 0 {
		select {
		case d.emptied <- struct{}{}:
		default:
		}
	}
}

// hasRoom supposes that the present runs caused all the use between two readings, and that one more would need as much as each of them.
func hasRoom(before, after usage, running int) bool {
	growth := float64(running+1) / float64(max(1, running))
	return after.busySince(before)*growth <= mostBusy && after.memory*growth <= mostMemory
}
