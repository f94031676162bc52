package hosted_test

import (
	"context"
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/backends/hosted"
	"github.com/faultline/faultline/internal/backends/local"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/workloads"
)

// patience only keeps a broken test from hanging.
const patience = time.Minute

type rig struct {
	*hosted.Cluster
	t      *testing.T
	lastID int
	// seen holds the events that no wait has claimed.
	seen     []cluster.Event
	logLines atomic.Int64
}

type options struct {
	nodes                 int
	quirk                 string
	stream, holds, clocks bool
}

func tryRig(t *testing.T, o options) (*rig, error) {
	t.Helper()
	testenv.Need(t, "user namespaces", local.Probe(t.Context(), ""))
	r := &rig{t: t}
	executable, _ := os.Executable()
	program := hosted.Program{Args: []string{puppetCommand}, Bug: o.quirk, Stream: o.stream}
	program.Services = func(_, dest string, _ []byte) ([]byte, bool) { return []byte(`{"a":1}`), dest == "lin-kv" }
	config := hosted.Config{
		Open: local.Open, Executable: executable, System: program.System(), Holds: o.holds, Clocks: o.clocks,
		Log: func(string, time.Duration, string) { r.logLines.Add(1) },
	}
	for i := range max(o.nodes, 1) {
		config.Founders = append(config.Founders, nemesis.NodeName(i+1))
	}
	var err error
	if r.Cluster, err = hosted.Start(t.Context(), config); err == nil {
		t.Cleanup(r.close)
	}
	return r, err
}

func newRig(t *testing.T, o options) *rig {
	t.Helper()
	r, err := tryRig(t, o)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func (r *rig) close() {
	if r.Cluster != nil {
		if err := r.Close(); err != nil {
			r.t.Error(err)
		}
		r.Cluster = nil
	}
}

// await claims the first event that matches.
func (r *rig) await(matches func(cluster.Event) bool) cluster.Event {
	r.t.Helper()
	if i := slices.IndexFunc(r.seen, matches); i >= 0 {
		event := r.seen[i]
		r.seen = slices.Delete(r.seen, i, i+1)
		return event
	}
	for deadline := r.Now() + patience; ; {
		switch event := r.Next(context.Background(), deadline); {
		case event.Kind == cluster.Idle:
			r.t.Fatalf("the event never came; others did: %+v", r.seen)
		case matches(event):
			return event
		default:
			r.seen = append(r.seen, event)
		}
	}
}

func (r *rig) awaitKind(kind cluster.EventKind) cluster.Event {
	r.t.Helper()
	return r.await(func(e cluster.Event) bool { return e.Kind == kind })
}

func (r *rig) invoke(node, f, key string, value int64) int {
	r.lastID++
	op := workloads.Op{Node: node, F: f, Key: history.Text(key), Value: history.Int(value), Returns: true}
	r.Invoke(cluster.Call{ID: r.lastID, Op: op})
	return r.lastID
}

func (r *rig) completion(id int) cluster.Event {
	r.t.Helper()
	return r.await(func(e cluster.Event) bool { return e.Kind == cluster.Completed && e.ID == id })
}

func (r *rig) call(node, f, key string, value int64) history.Value {
	r.t.Helper()
	event := r.completion(r.invoke(node, f, key, value))
	if event.Outcome != history.OK {
		r.t.Fatalf("%s at %s: %+v", f, node, event)
	}
	return event.Value
}

func (r *rig) apply(change cluster.Change) {
	r.t.Helper()
	r.lastID++
	change.ID = r.lastID
	r.Apply(change)
	if err := r.await(func(e cluster.Event) bool { return e.Kind == cluster.Applied && e.ID == change.ID }).Err; err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) do(action cluster.Action, nodes ...string) {
	r.t.Helper()
	r.apply(cluster.Change{Action: action, Nodes: nodes})
}

func (r *rig) setNetwork(faults ...nemesis.Fault) {
	r.t.Helper()
	r.apply(cluster.Change{Action: cluster.SetNetwork, Network: nemesis.Network{Faults: faults}})
}

// hears demands that the next message to reach a node is the one described.
func (r *rig) hears(node, what string) {
	r.t.Helper()
	event := r.await(func(e cluster.Event) bool { return e.Kind == cluster.Reported && e.Node == node && e.F == "heard" })
	if event.Value != history.Text(what) {
		r.t.Fatalf("%s heard %s, want %s", node, event.Value, what)
	}
}

// saw demands that the unclaimed events are of these kinds, in this order, and claims them.
func (r *rig) saw(kinds ...cluster.EventKind) {
	r.t.Helper()
	if !slices.EqualFunc(r.seen, kinds, func(e cluster.Event, kind cluster.EventKind) bool { return e.Kind == kind }) {
		r.t.Fatalf("events: %+v, want the kinds %v", r.seen, kinds)
	}
	r.seen = nil
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never came true that %s", what)
		}
	}
}
