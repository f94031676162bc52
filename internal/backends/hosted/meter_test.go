package hosted

import (
	"testing"
	"time"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/relay"
)

func TestMessageIsLostOnlyOnceItIsOverdue(t *testing.T) {
	var m meter
	report := func(at time.Duration, sent, highest uint64) int {
		m.note(1, at, agent.Gauges{Tallies: map[uint32]relay.Tally{2: {Sent: sent}}}, 0)
		m.note(2, at, agent.Gauges{Tallies: map[uint32]relay.Tally{1: {Highest: highest}}}, 3*time.Millisecond)
		return m.total().Lost
	}
	for _, step := range []struct {
		at            time.Duration
		sent, highest uint64
		lost          int
	}{
		{0, 5, 2, 0},
		{agent.LossGrace / 2, 9, 2, 0},
		{agent.LossGrace, 9, 2, 3},
		{2 * agent.LossGrace, 9, 2, 7},
		{3 * agent.LossGrace, 9, 9, 0}, // they were only late
	} {
		if lost := report(step.at, step.sent, step.highest); lost != step.lost {
			t.Errorf("%+v: %d are lost", step, lost)
		}
	}
	if got := m.total().ClockError; got != 6*time.Millisecond {
		t.Errorf("two clocks that are each within 3ms are within %v of each other", got)
	}
}

func TestWinner(t *testing.T) {
	for want, votes := range map[string][]Vote{
		"":   {{}, {}},
		"n2": {{"n1", 0, ""}, {}, {}, {}, {"n2", 0, ""}, {"n2", 0, ""}},
		"n3": {{"n1", 4, ""}, {"n1", 4, ""}, {"n3", 5, ""}, {"n1", 4, ""}},
	} {
		if got := winner(votes); got != want {
			t.Errorf("%v elect %q, want %q", votes, got, want)
		}
	}
}
