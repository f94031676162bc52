package cup

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/faultline/faultline/nodes"
)

// The simulator's links have a delay bound and its crashes lose one message at most.
// CUP is promised more widely, so here an adversary with no clock moves every message.

type (
	// crashNotice and goodbye end a link, as the paper's two detectors do.
	crashNotice struct{ nodes.Message }

	adversary struct {
		rand    *rand.Rand
		members []*member
		// highest is the highest round so far, and allowed the highest that Theorem 5.4 permits.
		highest, allowed int
		decisions        map[*member]int64
		t                *testing.T
	}

	member struct {
		*Instance
		adversary      *adversary
		name           string
		value          int64
		abstains, gone bool
		// inbox holds what is on its way from each member.
		inbox [][]nodes.Message
	}
)

func (m *member) ID() string          { return m.name }
func (m *member) Decided(value int64) { m.adversary.decisions[m] = value }

func (m *member) Entered(round int) {
	a := m.adversary
	if a.highest = max(a.highest, round); round > a.allowed {
		a.t.Errorf("%s entered round %d, past %d", m.name, round, a.allowed)
	}
}

func (m *member) Broadcast(message nodes.Message) {
	from := slices.Index(m.adversary.members, m)
	for _, to := range m.adversary.members {
		if to != m {
			to.inbox[from] = append(to.inbox[from], message)
		}
	}
}

func (a *adversary) begin(m *member) {
	if m.abstains {
		m.Abstain()
		return
	}
	var world []string
	for _, other := range a.members {
		if !other.abstains && !other.gone || a.rand.IntN(2) == 0 {
			world = append(world, other.name)
		}
	}
	m.Propose(m.value, world)
}

func (a *adversary) remove(from int, crash bool) {
	m := a.members[from]
	m.gone = true
	if !crash {
		m.Leave()
		m.Broadcast(goodbye{})
		return
	}
	for _, to := range a.members {
		to.inbox[from] = to.inbox[from][:a.rand.IntN(len(to.inbox[from])+1)]
	}
	m.Broadcast(crashNotice{})
	a.allowed = a.highest + 2
}

func (a *adversary) deliver(m *member, from int) {
	message, sender := m.inbox[from][0], a.members[from].name
	m.inbox[from] = m.inbox[from][1:]
	switch message := message.(type) {
	case Estimate:
		m.Receive(sender, message)
	case crashNotice:
		m.NoteFailure(sender)
	default:
		m.NoteOut(sender)
	}
}

// step does one thing that is possible, and reports whether there was any.
func (a *adversary) step() bool {
	var moves []func()
	for i, m := range a.members {
		if !m.gone && a.rand.IntN(60) == 0 {
			a.remove(i, a.rand.IntN(3) > 0)
			return true
		}
		if m.Dormant() && !m.gone {
			moves = append(moves, func() { a.begin(m) })
		}
		for from, link := range m.inbox {
			if len(link) > 0 && !m.gone {
				moves = append(moves, func() { a.deliver(m, from) })
			}
		}
	}
	if len(moves) > 0 {
		moves[a.rand.IntN(len(moves))]()
	}
	return len(moves) > 0
}

// play runs one instance, and returns the property that it broke, if any.
func play(t *testing.T, seed uint64, bug string) string {
	a := &adversary{rand: rand.New(rand.NewPCG(seed, 0)), highest: 1, allowed: 3, decisions: map[*member]int64{}, t: t}
	size := 2 + a.rand.IntN(4)
	for i := range size {
		m := &member{adversary: a, name: strconv.Itoa(i), value: min(2, a.rand.Int64N(5)), abstains: a.rand.IntN(6) == 0, inbox: make([][]nodes.Message, size)}
		m.Instance = NewInstance("", m, m)
		m.bug, a.members = bug, append(a.members, m)
	}
	for a.step() {
	}
	var agreed []int64
	for _, m := range a.members {
		decision, decided := a.decisions[m]
		proposed := slices.ContainsFunc(a.members, func(p *member) bool { return p.own.Round > 0 && p.value == decision })
		switch {
		case !decided && !m.gone && !m.abstains:
			return "termination"
		case decided && (!proposed || decision > m.value):
			return "validity"
		case decided:
			agreed = append(agreed, decision)
		}
	}
	if len(slices.Compact(agreed)) > 1 {
		return "agreement"
	}
	return ""
}

func TestCUPNeedsNoTiming(t *testing.T) {
	for seed := range uint64(30_000) {
		if broken := play(t, seed, ""); broken != "" || t.Failed() {
			t.Fatalf("seed %d broke %q", seed, broken)
		}
	}
}

func TestTheAdversaryFindsASubtleBug(t *testing.T) {
	for seed := range uint64(30_000) {
		if play(t, seed, FailureAsLeave) == "agreement" {
			return
		}
	}
	t.Error("treating a crash as a leave never broke agreement")
}
