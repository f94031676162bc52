package conformance

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/internal/text"
)

func TestEveryFaultHasItsEffect(t *testing.T) {
	onEachBackend(t, 5, func(t *testing.T, s site) {
		r := s.start(t, names(5)...)
		for _, shape := range nemesis.Partition.Shapes() {
			t.Run("partition/"+string(shape), func(t *testing.T) { r.testPartition(t, shape) })
		}
		tests := map[nemesis.Kind]func(*testing.T){
			nemesis.Delay: r.testDelay, nemesis.Loss: r.testLoss, nemesis.Duplicate: r.testDuplicate, nemesis.Reorder: r.testReorder,
			nemesis.Pause: r.testPause, nemesis.Crash: r.testCrash, nemesis.Skew: r.testClock, nemesis.Churn: r.testChurn,
		}
		for _, kind := range nemesis.Kinds() {
			if kind != nemesis.Partition && !kind.Definition().Needs.Has(nemesis.NeedsDisk|nemesis.NeedsFiles) { // those have a rig of their own
				t.Run(string(kind), tests[kind])
			}
		}
	})
}

// onPair puts a fault on the link from n1 to n2, until the test ends.
func (r *rig) onPair(t *testing.T, fault nemesis.Fault) {
	fault.Shape, fault.Nodes = nemesis.OnePair, []string{"n1", "n2"}
	r.setNetwork(t, fault)
	t.Cleanup(func() { r.setNetwork(t) })
}

// send returns the packets that arrive, once at least enough have and no more follow.
func (r *rig) send(t *testing.T, from, to string, burst Burst, enough int) (got []Arrival) {
	t.Helper()
	burst.Tag, burst.To = int(r.counter.Add(1)), r.addresses(to)
	call[bool](t, r, from, "Send", burst)
	quiet := 0
	eventually(t, "the packets arrive", func() bool {
		before := len(got)
		if got = call[[]Arrival](t, r, to, "Arrivals", burst.Tag); len(got) > before {
			quiet = 0
		}
		quiet++
		return len(got) >= enough && (quiet > 8 || enough == burst.Count)
	})
	return got
}

// fastest is the measure that a busy machine disturbs least.
func fastest(got []Arrival) time.Duration {
	return slices.MinFunc(got, func(a, b Arrival) int { return int(a.Took - b.Took) }).Took
}

func (r *rig) testDelay(t *testing.T) {
	r.reconnect(t)
	r.onPair(t, nemesis.Fault{Kind: nemesis.Delay, Delay: text.Duration(50 * ms)})
	for _, way := range []Way{datagram, oldConn} {
		tag := int(r.counter.Add(1))
		for _, from := range r.names {
			call[bool](t, r, from, "Send", Burst{Tag: tag, Way: way, To: r.addresses(r.others(from)...), Count: 20, Gap: 10 * ms})
		}
		for _, to := range r.names {
			var got []Arrival
			eventually(t, "every packet arrives", func() bool {
				got = call[[]Arrival](t, r, to, "Arrivals", tag)
				return len(got) == 20*len(r.others(to))
			})
			for _, from := range r.others(to) {
				took := fastest(slices.DeleteFunc(slices.Clone(got), func(a Arrival) bool { return a.From != r.addresses(from)[0] }))
				var want time.Duration
				if from == "n1" && to == "n2" {
					want = 50 * ms
					t.Logf("%s took %v", way, took)
				}
				if took < want || took > want+25*ms {
					t.Errorf("%s from %s to %s took %v, want %v", way, from, to, took, want)
				}
			}
		}
	}
}

const trials = 1000

var thousand = Burst{Way: datagram, Count: trials, Gap: ms / 2}

// near fails unless count is within five standard deviations of its expected value.
func near(t *testing.T, what string, count int, chance float64) {
	t.Helper()
	t.Logf("%d of %d were %s", count, trials, what)
	if expected := trials * chance; math.Abs(float64(count)-expected) > 5*math.Sqrt(expected*(1-chance)) {
		t.Errorf("want about %.0f", expected)
	}
}

func (r *rig) testLoss(t *testing.T) {
	r.onPair(t, nemesis.Fault{Kind: nemesis.Loss, Chance: 0.2})
	near(t, "lost", trials-len(r.send(t, "n1", "n2", thousand, 730)), 0.2)
	r.send(t, "n2", "n1", Burst{Way: datagram, Count: 100}, 100)
	r.send(t, "n3", "n2", Burst{Way: datagram, Count: 100}, 100)
}

func (r *rig) testDuplicate(t *testing.T) {
	r.onPair(t, nemesis.Fault{Kind: nemesis.Duplicate, Chance: 0.3})
	near(t, "doubled", len(r.send(t, "n1", "n2", thousand, 1220))-trials, 0.3)
}

func (r *rig) testReorder(t *testing.T) {
	r.onPair(t, nemesis.Fault{Kind: nemesis.Reorder, Chance: 0.25, Delay: text.Duration(300 * ms)})
	overtaken, newest := 0, 0
	for _, arrival := range r.send(t, "n1", "n2", thousand, trials) {
		if arrival.Number < newest {
			overtaken++
		}
		newest = max(newest, arrival.Number)
	}
	near(t, "overtaken", overtaken, 0.25)
}

func (r *rig) testPause(t *testing.T) {
	r.do(t, cluster.Pause, "n1")
	var status Status
	answer := r.probe("n1").client.Go("Probe.Status", true, &status, nil)
	for start := r.status(t, "n2").Ticks; r.status(t, "n2").Ticks < start+30; {
		time.Sleep(50 * ms)
	}
	if len(answer.Done) > 0 {
		t.Error("a paused process answered")
	}
	r.do(t, cluster.Resume, "n1")
	check(t, (<-answer.Done).Error)
	if status.Lives != 1 {
		t.Errorf("it is in life %d", status.Lives)
	}
}

func (r *rig) testCrash(t *testing.T) {
	before := r.status(t, "n3").Lives
	r.do(t, cluster.Kill, "n3")
	if conn, err := r.probe("n3").Agent.Dial(t.Context(), controlAddr); err == nil {
		conn.Close()
		t.Error("a killed process still listens")
	}
	r.do(t, cluster.Restart, "n3")
	if after := r.status(t, "n3").Lives; after != before+1 {
		t.Errorf("its data says life %d, after life %d", after, before)
	}
}

func (r *rig) testClock(t *testing.T) {
	testenv.Need(t, "clock faults", clocksWork())
	set := func(clock nemesis.Clock) {
		r.apply(t, cluster.Change{Action: cluster.SetClock, Nodes: []string{"n2"}, Clock: clock})
	}
	off := func(node string, want time.Duration) bool { return (r.status(t, node).Skew - want).Abs() > 2*ms }
	expect := func(when string, want time.Duration) {
		if off("n2", want) || off("n1", 0) {
			t.Errorf("%s, n2 is off by %v and n1 by %v; want %v and 0", when, r.status(t, "n2").Skew, r.status(t, "n1").Skew, want)
		}
	}
	set(nemesis.Clock{Offset: time.Hour})
	expect("after a jump", time.Hour)
	r.do(t, cluster.Kill, "n2")
	r.do(t, cluster.Restart, "n2")
	expect("after a restart", time.Hour)
	r.do(t, cluster.Pause, "n2")
	set(nemesis.Clock{Offset: -time.Minute})
	r.do(t, cluster.Resume, "n2")
	expect("after a jump back while paused", -time.Minute)

	before := time.Now()
	set(nemesis.Clock{Drift: 2})
	time.Sleep(100 * ms)
	if skew := r.status(t, "n2").Skew; skew < 200*ms || skew > 2*time.Since(before)+2*ms {
		t.Errorf("in %v it drifted by %v", time.Since(before), skew)
	}
	set(nemesis.Clock{Strobe: time.Minute, Period: 40 * ms})
	for _, want := range []time.Duration{time.Minute, 0, time.Minute} {
		eventually(t, "the clock strobes", func() bool { return !off("n2", want) })
	}
	set(nemesis.Clock{})
	expect("after healing", 0)
}

// testChurn replaces a node that is cut off, so that on ssh a newcomer gets its host.
func (r *rig) testChurn(t *testing.T) {
	r.setNetwork(t, nemesis.Fault{Kind: nemesis.Partition, Shape: nemesis.Halves, Nodes: []string{"n1", "n5"}})
	r.do(t, cluster.Remove, "n5")
	r.do(t, cluster.Add, "n6")
	r.names[4] = "n6"
	if lives := r.status(t, "n6").Lives; lives != 1 {
		t.Errorf("a newcomer found the data of %d lives", lives-1)
	}
	r.send(t, "n2", "n6", Burst{Way: datagram, Count: 10}, 10)
	r.send(t, "n6", "n2", Burst{Way: datagram, Count: 10}, 10)
	r.setNetwork(t)
	r.reconnect(t)
	r.setNetwork(t, nemesis.Fault{Kind: nemesis.Partition, Shape: nemesis.One, Nodes: []string{"n6"}})
	r.expectCut(t, r.linksWhere(func(from, to string) bool { return from == "n6" || to == "n6" }))
}
