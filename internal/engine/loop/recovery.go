package loop

import (
	"cmp"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

const (
	// hedge is how long one node gets before the next is tried as well.
	hedge = 250 * time.Millisecond
	// A node is left alone once the deadline has passed and it has failed lastTries more
	// times. So a verdict rests on attempts made after the deadline, and not on bad luck,
	// such as a compare-and-set that lost a race. A timeout counts as half of them.
	lastTries = 20
	// A kind that the workload does not come back to within mostDraws turns cannot be tested.
	mostDraws, drawsAtOnce = 2000, 64
)

// recovery tests that the system serves again after healing. Each kind of operation that the
// load tried must succeed once more, at any node, since a store may serve only at its leader.
type recovery struct {
	kinds []*opKind
	// healed says that the faults are over, since healedAt. Recovery is due by deadline.
	healed             bool
	healedAt, deadline time.Duration
	// progressed is when a kind last recovered.
	progressed time.Duration
	// lastTurn is the highest turn so far, and draws counts the turns since an operation was worth trying.
	lastTurn, draws int
	// lastError is that of the last probe to fail.
	lastError string
	// sure and unsure are the values of the updates that succeeded, and that may have.
	sure, unsure []history.Value
}

// opKind is a kind of operation. Two can share a name, as transactions that do and do not write.
type opKind struct {
	f       string
	updates bool
	// lastSuccess is zero if there was none.
	lastSuccess time.Duration
	// refused says that a probe of this kind has failed, and failed that its time ran out.
	recovered, refused, failed bool
}

func (r *run) kindOf(op workloads.Op) *opKind {
	updates := r.updates(op)
	for _, kind := range r.kinds {
		if kind.f == op.F && kind.updates == updates {
			return kind
		}
	}
	return nil
}

func (r *run) noteKind(op workloads.Op) {
	if r.kindOf(op) == nil {
		r.kinds = append(r.kinds, &opKind{f: op.F, updates: r.updates(op)})
		r.updating = r.updating || r.updates(op)
	}
}

func (r *run) noteSuccess(c *call) {
	kind := r.kindOf(c.op)
	if m := r.members[c.op.Node]; m != nil && (kind != nil || c.needed) {
		m.served = true
	}
	if kind == nil {
		return
	}
	if kind.failed {
		return
	}
	kind.lastSuccess = r.cluster.Now()
	if r.healed && c.began >= r.healedAt && !kind.recovered {
		kind.recovered, r.progressed = true, kind.lastSuccess
	}
	if kind.updates || !r.updating {
		r.noteAcknowledgement(c)
	}
}

// recoverFirst is the part of the test that comes before the final operations.
func (r *run) recoverFirst() {
	r.Meter.enter("recovering")
	r.healed, r.healedAt, r.progressed = true, r.cluster.Now(), r.cluster.Now()
	r.deadline = r.healedAt + cmp.Or(r.Promise, r.Patience)
	// The numbers are beyond any that the load could have used, so that removing turns moves none of them.
	r.lastTurn = max(r.lastTurn, int(2*r.Rate*(r.horizon-r.begun).Seconds())+lastTries)
	r.awaitCalls()
	switch {
	case r.Untested:
	case !r.Traits.Overwrites:
		r.probe(func(*opKind) bool { return true })
	case r.Promise > 0:
		r.probe(func(kind *opKind) bool { return !kind.updates })
	}
}

// recoverLast tests what is left, and says how the system did.
func (r *run) recoverLast() {
	if r.Untested {
		return
	}
	if r.Traits.Overwrites {
		r.Meter.enter("recovering")
		r.probe(func(kind *opKind) bool { return !kind.failed })
	}
	if r.stopped() {
		return
	}
	result := &outcome.Recovery{Took: r.progressed - r.healedAt, Limit: r.deadline - r.healedAt}
	if r.Traits.Overwrites {
		result.Took = max(0, result.Took-r.Settle) // nothing was tried meanwhile
	}
	for _, kind := range r.unrecovered() {
		name := kind.f
		if slices.ContainsFunc(r.kinds, func(other *opKind) bool { return other != kind && other.f == kind.f }) {
			name = map[bool]string{true: "updating ", false: "read-only "}[kind.updates] + name
		}
		result.Failed, result.LastSuccess = append(result.Failed, name), max(result.LastSuccess, kind.lastSuccess)
	}
	if slices.Sort(result.Failed); len(result.Failed) > 0 {
		result.LastError = r.lastError
	}
	result.NoNode = len(r.roster().running) == 0
	r.conditions.Recovery = result
}

// unrecovered returns the kinds that were waited for in vain.
func (r *run) unrecovered() []*opKind {
	return slices.DeleteFunc(slices.Clone(r.kinds), func(kind *opKind) bool { return !kind.failed })
}

func (r *run) awaitCalls() {
	r.await(func() bool { return r.timedCalls == 0 && len(r.pending) == 0 && r.timers == 0 })
}

// probing is one round of attempts. It begins at one node, and takes in the others as that fails or is slow.
type probing struct {
	wanted []*opKind
	// tries holds, for each node that was taken in, how often it has failed since the deadline.
	tries map[string]int
	// busy counts the nodes that are being tried.
	busy int
	// failed says that some attempt did.
	failed bool
	// filled holds the nodes whose last operation was of a kind that had recovered already.
	filled map[string]bool
}

func (r *run) probe(wants func(*opKind) bool) {
	p := &probing{tries: map[string]int{}, filled: map[string]bool{}}
	p.wanted = slices.DeleteFunc(slices.Clone(r.kinds), func(kind *opKind) bool { return !wants(kind) })
	for r.draws = 0; !r.probed(p) && !r.stopped(); {
		if !r.takeIn(p) && p.busy == 0 && (r.cluster.Now() >= r.deadline || r.arriving+r.timers+len(r.pending) == 0 && r.allRetired()) {
			break
		}
		until := r.cluster.Now() + hedge
		r.agenda.Add(until, func() {})
		r.await(func() bool { return r.probed(p) || r.cluster.Now() >= until })
	}
	if !r.probed(p) && len(r.roster().active) == 0 {
		r.lastError = "no node was left to call"
	}
	for _, kind := range p.wanted {
		kind.failed = r.awaited(kind)
	}
	p.wanted = nil
	r.awaitCalls()
}

func (r *run) allRetired() bool {
	return len(r.names(func(m *member) bool { return !m.retired && r.takesClients(m) })) == 0
}

func (r *run) probed(p *probing) bool {
	return !slices.ContainsFunc(p.wanted, r.awaited)
}

// awaited reports whether a kind has yet to succeed. That includes one whose turn
// never came, because other kinds used up every node's tries.
func (r *run) awaited(kind *opKind) bool {
	return !kind.recovered && (kind.refused || r.draws < mostDraws)
}

// takeIn begins to try one more node, if there is any.
func (r *run) takeIn(p *probing) bool {
	for _, node := range r.roster().active {
		if _, taken := p.tries[node]; !taken {
			p.tries[node] = 0
			p.busy++
			r.probeAt(p, node)
			return true
		}
	}
	return false
}

func (r *run) probeAt(p *probing, node string) {
	if m := r.members[node]; m == nil || !m.active() {
		delete(p.tries, node) // it is taken in again if it comes back
		p.busy--
		return
	}
	if r.probed(p) || p.tries[node] >= lastTries {
		p.busy--
		return
	}
	// Attempts thin out as a wait grows long, which keeps the history of a dead system short.
	again := func() {
		pause := min(max((r.cluster.Now()-r.progressed)/8, 10*time.Millisecond), time.Second)
		r.after(min(pause, max(r.deadline-r.cluster.Now(), 10*time.Millisecond)), func() { r.probeAt(p, node) })
	}
	late := r.cluster.Now() >= r.deadline
	c := r.drawProbe(p, node)
	if c == nil {
		if late && r.draws >= mostDraws {
			p.tries[node]++
		}
		again()
		return
	}
	kind := r.kindOf(c.op)
	needed := kind != nil && !kind.recovered
	c.then = func(result history.Type, why string) {
		if result == history.OK && needed {
			r.probeAt(p, node)
			return
		}
		if result != history.OK && needed {
			kind.refused, p.failed, r.lastError = true, true, c.op.Node+": "+cmp.Or(why, "it gave no reason")
			r.after(0, func() { r.takeIn(p) })
		}
		if late && why == timedOut {
			p.tries[node] += lastTries / 2
		} else if late && (needed || result != history.OK) {
			p.tries[node]++
		}
		again()
	}
	r.invoke(c)
}

// drawProbe returns the next operation that is worth trying at the node, or nil. Once something has
// failed, some are of a recovered kind, as an update may depend on a read or on another update.
func (r *run) drawProbe(p *probing, node string) *call {
	next := r.Workload.Next
	if prober, ok := r.Workload.(workload.Prober); ok {
		next = prober.Probe
	}
	place := max(0, slices.IndexFunc(r.regular, func(c *client) bool { return !c.busy && c.node == node }))
	for draw := range drawsAtOnce {
		r.lastTurn++
		r.draws++
		op, ok := next(r.view(r.key.With(uint64(r.lastTurn))), workloads.Turn{Number: r.lastTurn, Client: place, Node: node})
		if !ok {
			continue
		}
		kind := r.kindOf(op)
		wanted := slices.Contains(p.wanted, kind) && !kind.recovered
		if wanted {
			r.draws = 0
		} else if !p.failed || p.filled[node] && draw < drawsAtOnce/4 || r.draws > drawsAtOnce || r.updates(op) && !slices.Contains(p.wanted, kind) {
			continue
		}
		p.filled[node] = !wanted
		if op.Node = cmp.Or(op.Node, node); op.Timeout == workloads.Forever {
			op.Timeout = max(r.Timeout, r.Patience/4)
		}
		c := &call{op: op, client: r.regular[place], probe: true}
		if c.client.busy || c.client.node != node {
			c.client = r.extraClient()
		}
		return c
	}
	return nil
}
