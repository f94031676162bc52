package judge

import (
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/engine/loop"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/text"
)

type measuredAssumptions struct {
	all []checkers.Assumption
	// brokenByMachine names those that broke although the test respected them.
	brokenByMachine []string
	brokenByTest    bool
}

func (m *measuredAssumptions) add(a checkers.Assumption, asked bool) {
	m.all = append(m.all, a)
	m.brokenByTest = m.brokenByTest || !a.Held && asked
	if !a.Held && !asked {
		m.brokenByMachine = append(m.brokenByMachine, a.Name)
	}
}

func timeAssumption(name string, bound, observed time.Duration) checkers.Assumption {
	return checkers.Assumption{
		Name: name, Bound: text.Milliseconds(bound), Observed: text.Milliseconds(observed), Unit: "ms", Held: observed <= bound,
	}
}

// assumptions sets what the run met beside what the system assumes.
func assumptions(p *resolve.Plan, ops []history.Op, c loop.Conditions) measuredAssumptions {
	var m measuredAssumptions
	profile, exact := p.Terms.Profile, p.Exact()
	if c.Unmeasured {
		if !exact && (profile.Delay > 0 || profile.Skew > 0 || profile.Lossless) {
			m.add(checkers.Assumption{Name: "measured", Bound: 1}, false)
		}
		return m
	}
	if profile.Delay > 0 {
		// A stalled sender and a stalled receiver each make a message as late as a slow link does.
		asked := exact || c.AskedDelay > profile.Delay || c.Pause > 0 || c.AskedLoss && p.Streams()
		m.add(timeAssumption("delay", profile.Delay, c.Delay+2*c.Stall), asked)
		if c.Pause > 0 {
			m.add(timeAssumption("pause", 0, c.Pause), true)
		}
	}
	if profile.Skew > 0 {
		m.add(timeAssumption("skew", profile.Skew, c.Skew+c.ClockError), c.Skew > profile.Skew)
	}
	if profile.Lossless {
		m.add(checkers.Assumption{Name: "loss", Observed: float64(c.Lost), Unit: "messages", Held: c.Lost == 0}, exact || c.AskedLoss)
	}
	if profile.ChurnBound > 0 && profile.ChurnWindow > 0 {
		allowed := nemesis.ChurnAllowed(profile, p.Test.Nodes)
		peak := busiestWindow(churnTimes(ops), profile.ChurnWindow)
		m.add(checkers.Assumption{
			Name: "churn-rate", Bound: profile.ChurnBound, Unit: "of the nodes a second", Held: peak <= allowed,
			Observed: float64(peak) / float64(p.Test.Nodes) / profile.ChurnWindow.Seconds(),
		}, exact || busiestWindow(plannedChurn(p), profile.ChurnWindow) > allowed)
	}
	return m
}

func churnTimes(ops []history.Op) []time.Duration {
	var times []time.Duration
	for i := range ops {
		if ops[i].F == string(nemesis.Churn) && ops[i].Process.IsNemesis() {
			times = append(times, ops[i].Time)
		}
	}
	return times
}

func plannedChurn(p *resolve.Plan) []time.Duration {
	var times []time.Duration
	for _, f := range p.Schedule {
		if f.Kind == nemesis.Churn {
			times = append(times, f.At.D())
		}
	}
	return times
}

// busiestWindow returns the most of the ascending times that one closed window holds.
func busiestWindow(times []time.Duration, window time.Duration) int {
	most, first := 0, 0
	for last, t := range times {
		for t-times[first] > window {
			first++
		}
		most = max(most, last-first+1)
	}
	return most
}
