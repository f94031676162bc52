//go:build linux && amd64

package machine

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/random"
)

const (
	// Quantum is how far a host may run ahead of the machine. No healthy link is quicker,
	// so a message never arrives before the time at which its sender saw it leave.
	Quantum = 100 * time.Microsecond
	// What a call, and a reading of the clock, take of their host's time.
	callTime    = 2 * time.Microsecond
	readingTime = 250
	// Epoch is the date on which every run begins, 2030-01-01, as the time since 1970.
	Epoch = 1893456000 * time.Second
	// uptime is what the monotonic clock reads then.
	uptime = 1000 * time.Second
	never  = time.Duration(math.MaxInt64)
)

// Host is one simulated computer.
type Host struct {
	Name string

	machine *Machine
	key     random.Key
	stack   *stack
	// guest is set on the host of an agent, which is faultline's and no part of the node. What it
	// starts runs on the guest. The two share an address, but neither faults nor time.
	guest *Host

	// threads is oldest first, and futexes holds those that wait for one, in the order they came.
	threads, futexes []*thread
	// woken says that a thread may be runnable, and favourite is the one to go next, if any.
	woken     bool
	favourite *thread
	// clock is the time as far as the host has got. It does not run again before busyUntil.
	clock, busyUntil time.Duration
	// draws counts the random choices at the instant drawnAt.
	drawnAt time.Duration
	draws   uint64

	skew   nemesis.Clock
	skewed time.Duration // when skew was set
	disk   *disk
	aim    *aim
}

// Host returns the host of a name, which it makes if need be.
func (m *Machine) Host(name string) *Host {
	if i := slices.IndexFunc(m.hosts, func(h *Host) bool { return h.Name == name }); i >= 0 {
		return m.hosts[i]
	}
	h := m.addHost(name)
	h.stack = newStack(m, name, Address(len(m.standIns.stacks)))
	return h
}

func (m *Machine) addHost(name string) *Host {
	h := &Host{Name: name, machine: m, key: m.key.Named(name)}
	m.hosts = append(m.hosts, h)
	return h
}

// Address returns the host's address.
func (h *Host) Address() netip.Addr { return h.stack.address }

// SetClock sets the host's wall clock.
func (h *Host) SetClock(skew nemesis.Clock) {
	h.skew, h.skewed = skew, h.machine.now
	for _, t := range h.threads {
		if t.call.deadline.wall {
			t.wake() // to work out its deadline anew
		}
	}
	for _, timer := range h.machine.standIns.wallTimers {
		if timer.host == h {
			timer.schedule()
		}
	}
}

// SetPaused keeps all the host's present processes from running, or lets them again.
func (h *Host) SetPaused(paused bool) {
	for _, t := range h.threads {
		t.process.paused = paused
	}
	h.woken = true
}

func (h *Host) now() time.Duration { return max(h.clock, h.machine.now) }

// wall returns the date as the host sees it, as the time since 1970.
func (h *Host) wall() time.Duration {
	return max(0, Epoch+h.now()+h.skew.OffsetAfter(h.now()-h.skewed))
}

// A deadline is a time on a host's wall clock, or else in the run. The zero value is none.
type deadline struct {
	at        time.Duration
	set, wall bool
}

func (h *Host) after(d time.Duration) deadline {
	return deadline{at: h.now() + min(d, never/4), set: true}
}

// left returns how long the deadline's own clock has still to go.
func (h *Host) left(d deadline) time.Duration {
	switch {
	case !d.set:
		return never
	case d.wall:
		return max(0, d.at-h.wall())
	}
	return max(0, d.at-h.now())
}

// due returns when to look at a deadline again: no later than the quantum in which it passes.
func (h *Host) due(d deadline) time.Duration {
	wait := min(h.left(d), never/4)
	if d.wall && h.skew.Drift > -1 {
		wait = time.Duration(min(math.Ceil(float64(wait)/(1+h.skew.Drift)), float64(never/4)))
	}
	if period := h.skew.Period; d.wall && period > 0 {
		wait = min(wait, period-(h.now()-h.skewed)%period)
	}
	return (h.now() + wait + Quantum - 1) / Quantum * Quantum
}

// draw makes a random choice. It hashes the time, and is not the next number of a
// stream, so that more or fewer choices at one instant leave later ones alone.
func (h *Host) draw() random.Key {
	if now := h.machine.now; h.drawnAt != now {
		h.drawnAt, h.draws = now, 0
	}
	h.draws++
	return h.key.With(uint64(h.drawnAt)).With(h.draws)
}

// run runs the host's threads until none can go on, or the host has used up its quantum.
func (h *Host) run() {
	m := h.machine
	for h.woken && h.busyUntil <= m.now && m.err == nil {
		if h.isAhead() {
			h.busyUntil = h.clock
			m.At(h.busyUntil, func() {})
			return
		}
		t := h.pick()
		if h.woken = t != nil; h.woken {
			m.stirred = true
			t.run()
		}
	}
}

func (h *Host) isAhead() bool { return h.clock >= h.machine.now+Quantum }

func (h *Host) pick() *thread {
	favourite := h.favourite
	if h.favourite = nil; favourite != nil && favourite.runnable() {
		return favourite
	}
	var room [16]*thread
	runnable := room[:0]
	for _, t := range h.threads {
		if t.runnable() {
			runnable = append(runnable, t)
		}
	}
	switch len(runnable) {
	case 0:
		return nil
	case 1:
		return runnable[0]
	}
	return runnable[h.draw().Below(len(runnable))]
}

// preempts reports whether the running thread is to give the others a chance.
func (h *Host) preempts() bool {
	if h.isAhead() {
		return true
	}
	if len(h.threads) == 1 || h.draw().Below(h.machine.switchOdds) != 0 {
		return false
	}
	h.machine.wakeReady(h)
	return true
}

// IsRunning reports whether the host has a process.
func (h *Host) IsRunning() bool { return len(h.threads) > 0 }
