package sim

import (
	"context"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/nodes"
)

const ms = time.Millisecond

type ping struct {
	number int
	sent   time.Duration
}

func (ping) Type() string { return "ping" }

type arrival struct {
	number int
	delay  time.Duration
}

// rig is a cluster whose nodes only note what they receive; tests act through their environments.
type rig struct {
	*Sim
	envs    map[string]nodes.Env
	arrived map[string][]arrival // by "from>to"
}

type probe struct {
	rig *rig
	env nodes.Env
}

func (p *probe) Start(env nodes.Env) { p.env, p.rig.envs[env.ID()] = env, env }
func (p *probe) Request(nodes.Call)  {}
func (p *probe) Receive(from string, message nodes.Message) {
	link, m := from+">"+p.env.ID(), message.(ping)
	p.rig.arrived[link] = append(p.rig.arrived[link], arrival{m.number, p.rig.Now() - m.sent})
}

func newRig(seed uint64, stream bool, founders ...string) *rig {
	r := &rig{envs: map[string]nodes.Env{}, arrived: map[string][]arrival{}}
	r.Sim = New(Config{Seed: seed, Founders: founders, System: nodes.System{
		Stream: stream, New: func(nodes.Config) nodes.Node { return &probe{rig: r} },
	}})
	r.Start(context.Background())
	return r
}

func (r *rig) wait(d time.Duration) (events []cluster.Event) {
	for until := r.Now() + d; ; {
		event := r.Next(context.Background(), until)
		if event.Kind == cluster.Idle {
			return events
		}
		events = append(events, event)
	}
}

func (r *rig) setFaults(faults ...nemesis.Fault) {
	r.Apply(cluster.Change{Action: cluster.SetNetwork, Network: nemesis.Network{Faults: faults}})
}

func (r *rig) act(action cluster.Action, node string) {
	r.Apply(cluster.Change{Action: action, Nodes: []string{node}})
}

// pingAll has a and b broadcast every 2 ms, which is longer than a healthy link takes.
func (r *rig) pingAll(count int) {
	for number := range count {
		r.envs["a"].Broadcast(ping{number, r.Now()})
		r.envs["b"].Broadcast(ping{number, r.Now()})
		r.wait(2 * ms)
	}
	r.wait(time.Minute)
}

func inOrder(arrivals []arrival) bool {
	return slices.IsSortedFunc(arrivals, func(a, b arrival) int { return a.number - b.number })
}

func share(arrivals []arrival, holds func(time.Duration) bool) float64 {
	return float64(len(slices.DeleteFunc(slices.Clone(arrivals), func(a arrival) bool { return !holds(a.delay) }))) / float64(len(arrivals))
}

func near(got, want float64) bool { return math.Abs(got-want) < 0.04 }

func TestEachLinkFaultActsOnItsPairAlone(t *testing.T) {
	const sent = 4000
	count := func(want float64) func([]arrival) bool {
		return func(got []arrival) bool { return near(float64(len(got))/sent, want) }
	}
	for _, c := range []struct {
		fault nemesis.Fault
		shows func([]arrival) bool
	}{
		{nemesis.Fault{Kind: nemesis.Partition}, func(got []arrival) bool { return len(got) == 0 }},
		{nemesis.Fault{Kind: nemesis.Loss, Chance: 0.2}, count(0.8)},
		{nemesis.Fault{Kind: nemesis.Duplicate, Chance: 0.3}, count(1.3)},
		{nemesis.Fault{Kind: nemesis.Reorder, Chance: 0.25, Delay: text.Duration(10 * ms)}, func(got []arrival) bool {
			return !inOrder(got) && near(share(got, func(d time.Duration) bool { return d > 10*ms }), 0.25)
		}},
		{nemesis.Fault{Kind: nemesis.Delay, Delay: text.Duration(25 * ms), Jitter: text.Duration(25 * ms)}, func(got []arrival) bool {
			return near(share(got, func(d time.Duration) bool { return d == 0 }), 1.0/3) &&
				near(share(got, func(d time.Duration) bool { return d == 50*ms }), 1.0/3) && share(got, func(d time.Duration) bool { return d > 50*ms }) == 0
		}},
	} {
		r := newRig(1, false, "a", "b", "c")
		c.fault.Shape, c.fault.Nodes = nemesis.OnePair, []string{"a", "b"}
		r.setFaults(c.fault)
		if r.pingAll(sent); !c.shows(r.arrived["a>b"]) {
			t.Errorf("%s did not show in the %d messages that arrived", c.fault.Kind, len(r.arrived["a>b"]))
		}
		for _, link := range []string{"b>a", "a>c"} {
			if got := r.arrived[link]; len(got) != sent || !inOrder(got) || share(got, func(d time.Duration) bool { return d <= ms }) != 1 {
				t.Errorf("%s touched %s", c.fault.Kind, link)
			}
		}
		if lost := r.Measure().Lost; lost != max(0, sent-len(r.arrived["a>b"])) {
			t.Errorf("%s: %d messages are counted as lost", c.fault.Kind, lost)
		}
	}
}

func TestAStreamLosesNothingAndKeepsOrder(t *testing.T) {
	r := newRig(1, true, "a", "b")
	noisy := []nemesis.Fault{
		{Kind: nemesis.Loss, Shape: nemesis.All, Chance: 0.1}, {Kind: nemesis.Duplicate, Shape: nemesis.All, Chance: 0.5},
		{Kind: nemesis.Delay, Shape: nemesis.All, Delay: text.Duration(20 * ms), Jitter: text.Duration(20 * ms)},
	}
	r.setFaults(append(noisy, nemesis.Fault{Kind: nemesis.Partition, Nodes: []string{"a"}})...)
	if r.pingAll(100); len(r.arrived) > 0 {
		t.Fatal("a message crossed the partition")
	}
	r.setFaults(noisy...)
	if r.wait(time.Hour); len(r.arrived["a>b"]) != 100 || !inOrder(r.arrived["a>b"]) || r.Measure().Delay < time.Minute {
		t.Errorf("%v arrived, and the longest delay is %v", r.arrived["a>b"], r.Measure().Delay)
	}
}

func TestOnlyWhatWasSavedSurvivesACrash(t *testing.T) {
	r := newRig(1, false, "a", "b")
	before := r.envs["a"]
	before.Save("k", "1")
	before.After(ms, func() { t.Error("a timer outlived its node") })
	r.act(cluster.Kill, "a")
	before.Save("k", "2")
	before.Send("b", ping{})
	r.act(cluster.Restart, "a")
	if r.wait(time.Second); r.envs["a"] == before || r.envs["a"].Load("k") != history.Int(1) || len(r.arrived) > 0 {
		t.Errorf("the store holds %v, and %v arrived", r.envs["a"].Load("k"), r.arrived)
	}
}

func TestACrashCanSplitABroadcast(t *testing.T) {
	missed := map[string]bool{}
	for seed := range uint64(40) {
		r := newRig(seed, false, "a", "b", "c", "d")
		r.Apply(cluster.Change{Action: cluster.Kill, Nodes: []string{"a"}, MidSend: true})
		r.envs["a"].After(ms, func() { r.envs["a"].Broadcast(ping{}) })
		if events := r.wait(10 * ms); len(r.arrived) == 0 || len(r.arrived) == 3 || events[0].Kind != cluster.Down {
			t.Fatalf("seed %d: %v arrived, after %v", seed, r.arrived, events)
		}
		for _, link := range []string{"a>b", "a>c", "a>d"} {
			if r.arrived[link] == nil {
				missed[link] = true
			}
		}
	}
	if len(missed) != 3 {
		t.Errorf("only %v were ever left out", missed)
	}
}

func TestAPausedNodeDoesNothingAndThenCatchesUp(t *testing.T) {
	r, rang := newRig(1, false, "a", "b"), time.Duration(0)
	r.envs["b"].After(ms, func() { rang = r.Now() })
	r.act(cluster.Pause, "b")
	r.envs["a"].Send("b", ping{})
	r.wait(time.Second)
	r.act(cluster.Resume, "b")
	if r.wait(ms); rang != time.Second || !slices.Equal(r.arrived["a>b"], []arrival{{0, time.Second}}) {
		t.Errorf("the timer rang at %v, and %v arrived", rang, r.arrived)
	}
}

func TestAlarmsFollowTheNodesClockAndTimersDoNot(t *testing.T) {
	for clock, want := range map[nemesis.Clock]time.Duration{
		{}: 1000 * ms, {Offset: 400 * ms}: 600 * ms, {Offset: -time.Second}: 2000 * ms, {Offset: time.Hour}: 0,
		{Drift: 1}: 500 * ms, {Drift: -0.5}: 2000 * ms, {Strobe: 500 * ms, Period: 300 * ms}: 600 * ms,
	} {
		r, alarm, timer := newRig(1, false, "a", "b"), time.Duration(-1), time.Duration(-1)
		r.envs["a"].At(time.Second, func() { alarm = r.Now() })
		r.envs["a"].After(time.Second, func() { timer = r.Now() })
		r.Apply(cluster.Change{Action: cluster.SetClock, Nodes: []string{"a"}, Clock: clock})
		if r.wait(time.Minute); alarm != want || timer != time.Second || r.envs["b"].Now() != time.Minute {
			t.Errorf("with %+v the alarm rang at %v, want %v, and the timer at %v", clock, alarm, want, timer)
		}
	}
}

func TestChurnChangesWhoHearsABroadcast(t *testing.T) {
	r := newRig(1, false, "a", "b")
	r.act(cluster.Remove, "b")
	r.act(cluster.Add, "c")
	r.envs["a"].Broadcast(ping{})
	if r.wait(time.Second); len(r.arrived) != 1 || r.arrived["a>c"] == nil || r.envs["c"].Founder() || !slices.Equal(r.envs["c"].Members(), []string{"a", "c"}) {
		t.Errorf("%v arrived, and the newcomer knows %v", r.arrived, r.envs["c"].Members())
	}
}

func TestAMisbehavingNodeIsReported(t *testing.T) {
	var spin func(nodes.Env)
	spin = func(env nodes.Env) { env.After(0, func() { spin(env) }) }
	for want, misbehave := range map[string]func(nodes.Env){
		"node-panic: a panicked at sim_test.go:":      func(nodes.Env) { panic("oh no") },
		"node-livelock: a loops without time passing": spin,
	} {
		r := newRig(1, false, "a")
		r.envs["a"].After(ms, func() { misbehave(r.envs["a"]) })
		if events := r.wait(time.Second); len(events) != 1 || events[0].Kind != cluster.Broke || !strings.HasPrefix(events[0].F+": "+events[0].Text, want) {
			t.Errorf("got %+v, want %q", events, want)
		}
	}
}
