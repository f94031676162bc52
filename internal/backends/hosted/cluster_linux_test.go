package hosted_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nemesis/clock"
	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/internal/text"
)

func isolate(node string) nemesis.Fault {
	return nemesis.Fault{Kind: nemesis.Partition, Shape: nemesis.One, Nodes: []string{node}}
}

func TestCrashKeepsTheDataAndOrdersItsEvents(t *testing.T) {
	t.Parallel()
	r := newRig(t, options{quirk: "eager"})
	r.call("n1", "save", "", 7)
	r.saw(cluster.Reported)
	r.do(cluster.Kill, "n1")
	r.do(cluster.Kill, "n1")
	r.saw(cluster.Down)
	if event := r.completion(r.invoke("n1", "load", "", 0)); event.Outcome != history.Fail {
		t.Errorf("a call to a node that is down gave %+v", event)
	}
	r.do(cluster.Restart, "n1")
	r.do(cluster.Restart, "n1")
	r.saw(cluster.Up, cluster.Reported)
	if got := r.call("n1", "load", "", 0); got != "7" {
		t.Errorf("after the crash the node has %s, want 7", got)
	}
}

func TestFaultsReachTheWholeProcessTree(t *testing.T) {
	t.Parallel()
	r := newRig(t, options{})
	pulse := filepath.Join(t.TempDir(), "pulse")
	beats := func() int64 {
		if info, err := os.Stat(pulse); err == nil {
			return info.Size()
		}
		return 0
	}
	beating := func() {
		t.Helper()
		before := beats()
		eventually(t, "the child runs", func() bool { return beats() > before })
	}
	still := func(after string) {
		t.Helper()
		before := beats()
		if time.Sleep(300 * time.Millisecond); beats() != before {
			t.Fatalf("the child runs on after %s", after)
		}
	}
	r.call("n1", "spawn", pulse, 0)
	beating()
	r.do(cluster.Pause, "n1")
	waiting := r.invoke("n1", "load", "", 0)
	still("a pause")
	if event := r.Next(t.Context(), r.Now()); event.Kind != cluster.Idle {
		t.Fatalf("a paused node gave %+v", event)
	}
	r.do(cluster.Resume, "n1")
	r.completion(waiting)
	beating()
	r.do(cluster.Pause, "n1")
	r.do(cluster.Kill, "n1")
	r.do(cluster.Restart, "n1")
	still("a crash")
	r.call("n1", "spawn", pulse, 0)
	beating()
	r.close()
	still("the run")
}

func TestPartitionLosesDatagramsAndCountsThem(t *testing.T) {
	t.Parallel()
	r := newRig(t, options{nodes: 3})
	r.setNetwork(isolate("n2"), isolate("n3"))
	r.call("n1", "send", "*", 10)
	// Nothing has followed the lost messages, so only the sender's count can show them.
	eventually(t, "two messages count as lost", func() bool { return r.Measure().Lost == 2 })
	r.setNetwork(isolate("n3"))
	r.call("n1", "send", "*", 11)
	r.hears("n2", "11 bytes from n1")
	eventually(t, "three of four count as lost", func() bool { m := r.Measure(); return m.Lost == 3 && m.Sent == 4 })
	r.call("n3", "load", "", 0)
	r.saw()
}

func TestPartitionOnlyDelaysAStream(t *testing.T) {
	t.Parallel()
	r := newRig(t, options{nodes: 2, stream: true})
	r.setNetwork(isolate("n2"))
	r.call("n1", "send", "n2", 10)
	r.call("n1", "send", "n2", 11)
	time.Sleep(300 * time.Millisecond)
	r.call("n2", "load", "", 0)
	r.saw()
	r.setNetwork()
	r.hears("n2", "10 bytes from n1")
	r.hears("n2", "11 bytes from n1")
	eventually(t, "the wait counts as delay", func() bool { return r.Measure().Delay >= 300*time.Millisecond })
	if lost := r.Measure().Lost; lost != 0 {
		t.Errorf("%d messages count as lost", lost)
	}
}

func TestTrueDelayIsMeasured(t *testing.T) {
	t.Parallel()
	r := newRig(t, options{nodes: 2, holds: true})
	const delay = 400 * time.Millisecond
	r.setNetwork(nemesis.Fault{Kind: nemesis.Delay, Shape: nemesis.All, Delay: text.Duration(delay)})
	began := time.Now()
	r.call("n1", "send", "n2", 10)
	r.hears("n2", "10 bytes from n1")
	took := time.Since(began)
	eventually(t, "a delay is measured", func() bool { return r.Measure().Delay > 0 })
	if got := r.Measure(); got.Delay < delay || got.Delay > took || got.ClockError != 0 {
		t.Errorf("measured %+v for a message that was held %v and seen after %v", got, delay, took)
	}
}

func TestStallOfANodeIsMeasured(t *testing.T) {
	t.Parallel()
	r := newRig(t, options{})
	r.call("n1", "print", `{"src":"n1","dest":"faultline","body":{"type":"stall","nanos":3600000000000}}`, 0)
	eventually(t, "the stall is measured", func() bool { return r.Measure().Stall == time.Hour })
}

func TestClockSurvivesARestartAndSparesTheOthers(t *testing.T) {
	t.Parallel()
	testenv.Need(t, "clock faults", clock.Probe())
	r := newRig(t, options{nodes: 2, clocks: true})
	hoursAhead := func(node string) time.Duration {
		now, _ := r.call(node, "clock", "", 0).Int()
		return time.Until(time.Unix(0, now)).Round(time.Hour) / time.Hour
	}
	r.apply(cluster.Change{Action: cluster.SetClock, Nodes: []string{"n1"}, Clock: nemesis.Clock{Offset: 5 * time.Hour}})
	before := hoursAhead("n1")
	r.do(cluster.Kill, "n1")
	r.do(cluster.Restart, "n1")
	if after, other := hoursAhead("n1"), hoursAhead("n2"); before != 5 || after != 5 || other != 0 {
		t.Errorf("hours ahead: n1 %d, then %d; n2 %d", before, after, other)
	}
}

func TestChurn(t *testing.T) {
	t.Parallel()
	for name, stream := range map[string]bool{"datagrams": false, "streams": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, options{nodes: 3, stream: stream})
			r.setNetwork(isolate("n3"))
			r.call("n2", "send", "n1", 9)
			r.do(cluster.Remove, "n2")
			r.hears("n1", "9 bytes from n2")
			r.do(cluster.Add, "n4")
			r.saw(cluster.Down, cluster.Up)
			if got := r.call("n4", "init", "", 0); got != `[["n1","n3","n4"],true]` {
				t.Errorf("the newcomer was told %s", got)
			}
			r.call("n3", "send", "n4", 10) // the partition holds for a newcomer too
			r.call("n1", "send", "n2", 11) // a node that has left is no unknown destination
			r.call("n1", "send", "*", 12)
			r.hears("n4", "12 bytes from n1")
			r.call("n4", "send", "n1", 13)
			r.hears("n1", "13 bytes from n4")
			r.saw()
		})
	}
}

func TestServiceAnswersThroughAPartition(t *testing.T) {
	t.Parallel()
	r := newRig(t, options{nodes: 2})
	r.setNetwork(isolate("n1"))
	r.call("n1", "send", "lin-kv", 10)
	r.hears("n1", "7 bytes from lin-kv")
}

func TestHaltedNodeCanBeRestarted(t *testing.T) {
	t.Parallel()
	r := newRig(t, options{})
	r.invoke("n1", "print", `{"src":"n1","dest":"faultline","body":{"type":"halt","reason":"late"}}`, 0)
	if event := r.awaitKind(cluster.Halted); event.Text != "late" {
		t.Errorf("got %+v", event)
	}
	r.do(cluster.Restart, "n1")
	r.saw(cluster.Up)
}

func contains(t *testing.T, got string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(got, want) {
			t.Errorf("%q is missing from: %s", want, got)
		}
	}
}
