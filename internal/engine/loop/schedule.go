package loop

import (
	"slices"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
)

const (
	// servicePoll is how often a waiting fault looks whether the system serves.
	servicePoll = 25 * time.Millisecond
	// aftermath is how long the load goes on to see what a fault has done.
	aftermath  = time.Second
	noTimeLeft = "the load ended while faults waited for the system to serve"
)

// queue holds the schedule's faults back while one of them waits for the system to serve.
// They keep their order and their gaps. Those that this puts beyond the end of the load are
// left out if they are optional; for the others, which are owed, the load goes on.
type queue struct {
	// lag is how far the faults are behind the schedule.
	lag time.Duration
	// elastic says that some fault waits, and owed counts the faults that the load goes on for.
	elastic bool
	owed    int
	// gaveUp is when a fault last waited in vain.
	gaveUp time.Duration
}

func holdsQueue(f nemesis.Fault) bool { return f.Wait > 0 && f.After == "" }

func (r *run) isOwed(f nemesis.Fault) bool { return r.elastic && !f.Optional && f.After == "" }

func (r *run) openQueue() {
	r.horizon = r.loadEnd
	if r.elastic = slices.ContainsFunc(r.Schedule, holdsQueue); !r.elastic {
		return
	}
	r.horizon += changeTimeout
	for _, f := range r.Schedule {
		if r.isOwed(f) {
			r.owed++
			r.horizon += 2*f.Wait.D() + f.For.D()
		}
	}
}

// planFault puts the first fault from position on that still has time on the agenda.
func (r *run) planFault(position int) {
	for ; position < len(r.Schedule); position++ {
		entry := r.Schedule[position]
		due := r.begun + entry.At.D() + r.lag
		if due >= r.loadEnd && !r.isOwed(entry) {
			r.conditions.Effects.Skipped[position] = noTimeLeft
			continue
		}
		f := &fault{Strike: nemesis.Strike{Fault: entry, ID: position}, kind: r.Kinds.Find(entry.Kind), owed: r.isOwed(entry)}
		r.agenda.Add(min(due, r.loadEnd), func() { r.awaitTurn(f, r.cluster.Now()) })
		return
	}
}

// awaitTurn launches a fault that fell due at since, once it need wait no longer.
func (r *run) awaitTurn(f *fault, since time.Duration) {
	now, waits := r.cluster.Now(), holdsQueue(f.Fault)
	// After one wait in vain, the next would be too, until the system shows a sign of life.
	hopeless := now-since >= f.Wait.D() || r.gaveUp > r.lastAck
	switch {
	case f.After != "":
		r.arm(f)
	case waits && now >= r.loadEnd && !f.owed:
		r.conditions.Effects.Skipped[f.ID] = noTimeLeft
	case waits && r.loading && !r.rested() && !hopeless:
		r.after(servicePoll, func() { r.awaitTurn(f, since) })
		return
	default:
		if waits && !r.serving() {
			r.gaveUp = now
		}
		r.launch(f)
	}
	if waits {
		r.lag += now - since
	}
	r.planFault(f.ID + 1)
}

// pay notes that the load need not go on for the fault any longer.
func (r *run) pay(f *fault) {
	if f.owed {
		f.owed = false
		r.owed--
	}
}

// payAfterRecovery keeps the load going until it has tried what a stopped fault left behind.
func (r *run) payAfterRecovery(f *fault, stopped time.Duration) {
	switch {
	case !f.owed || !r.loading:
	case r.ackedFrom < stopped && r.cluster.Now() < stopped+f.Wait.D() && r.gaveUp <= r.lastAck:
		r.after(servicePoll, func() { r.payAfterRecovery(f, stopped) })
	default:
		r.after(min(aftermath, r.Duration-f.End(r.Duration)), func() { r.pay(f) })
	}
}

// cutBriefFaults ends the brief faults soon, now that the system has found its way around them.
func (r *run) cutBriefFaults() {
	for _, f := range r.inForce {
		saved := f.Since + f.For.D() - r.cluster.Now() - aftermath
		if f.Brief && f.Since < r.cluster.Now()-r.longestSilence()/2 && (saved > 0 || f.For == 0) {
			r.lag = max(0, r.lag-max(0, saved))
			r.after(aftermath, func() { r.stopFault(f) })
		}
	}
}
