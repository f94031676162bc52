//go:build linux && amd64

package exact

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/faultline/faultline/internal/backends/exact/machine"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nemesis/aim"
)

// faults is the cluster that the run loop sees. It makes the faults that need the machine:
// on links, clocks and disks, and aimed crashes. All else is left to the cluster inside it.
type faults struct {
	cluster.Cluster
	supervisor *Supervisor
	// carriesMessages says that the inner cluster is the simulator, which has links of its own.
	carriesMessages bool

	// busy holds the changes under way here, and waiting those that must follow one of them.
	busy    []*task
	waiting []cluster.Change
	// asked holds what to do when the inner cluster has applied a change, by the change's id.
	asked map[int]func(cluster.Event)
	// lastID counts down, so that these ids are not the run loop's.
	lastID int
	// due holds work that the machine's callbacks have left, and outbox the events to return.
	due    []func()
	outbox []cluster.Event
	// followed holds the real time from which each node's disk has been followed.
	followed map[string]time.Time
}

// A task is a change that takes several steps.
type task struct {
	cluster.Change
	// left counts the nodes that are not done.
	left    int
	hits    []string
	account nemesis.Account
	err     error
}

// CarryMessages says that the cluster is the simulator, which must hear of faults on links too.
func (s *Supervisor) CarryMessages() { s.faults.carriesMessages = true }

// follow has the machine follow a node's disk, if the run needs that and it does not yet.
func (f *faults) follow(node, dir string, name func(path string) string) error {
	if _, begun := f.followed[node]; begun || !f.supervisor.Disks {
		return nil
	}
	// The kernel stamps files by a coarse clock. What changes from now on must show as later.
	f.followed[node] = time.Now()
	time.Sleep(11 * time.Millisecond)
	return f.supervisor.machine.Host(node).FollowDisk(machine.Folder{Path: dir, Strict: f.supervisor.Strict, Name: name})
}

func (f *faults) Apply(change cluster.Change) {
	shares := func(other cluster.Change) bool {
		return slices.ContainsFunc(change.Nodes, func(node string) bool { return slices.Contains(other.Nodes, node) })
	}
	if slices.ContainsFunc(f.busy, func(t *task) bool { return shares(t.Change) }) || slices.ContainsFunc(f.waiting, shares) {
		f.waiting = append(f.waiting, change)
		return
	}
	m := f.supervisor.machine
	_, custom := change.Effect.(nemesis.Custom)
	switch {
	case change.Action == cluster.SetNetwork:
		f.setNetwork(change)
	case change.Action == cluster.SetClock:
		for _, node := range change.Nodes {
			m.Host(node).SetClock(change.Clock)
		}
		f.outbox = append(f.outbox, cluster.Event{Kind: cluster.Applied, ID: change.ID})
	case len(change.Nodes) == 0 || custom || change.Effect == nil && change.Aim.Moment == "":
		f.Cluster.Apply(change)
	default:
		t := &task{Change: change, left: len(change.Nodes), hits: make([]string, len(change.Nodes)), account: nemesis.Account{}}
		f.busy = append(f.busy, t)
		for i := range change.Nodes {
			f.begin(t, i)
		}
	}
}

func (f *faults) setNetwork(change cluster.Change) {
	traffic := f.supervisor.machine.Network.Set(change.Network)
	finish := func(inner cluster.Event) {
		for pair, messages := range inner.Traffic {
			traffic[pair] += messages
		}
		f.outbox = append(f.outbox, cluster.Event{Kind: cluster.Applied, ID: change.ID, Traffic: traffic})
	}
	if f.carriesMessages {
		f.ask(change, finish)
	} else {
		finish(cluster.Event{})
	}
}

func (f *faults) ask(change cluster.Change, then func(applied cluster.Event)) {
	if f.lastID--; f.asked == nil {
		f.asked = map[int]func(cluster.Event){}
	}
	change.ID, f.asked[f.lastID] = f.lastID, then
	f.Cluster.Apply(change)
}

// begin starts a task's work on one of its nodes.
func (f *faults) begin(t *task, i int) {
	m, node := f.supervisor.machine, t.Nodes[i]
	host := m.Host(node)
	// Freezing the host fixes the state that the crash leaves, however long the kill takes.
	strike := func() {
		at := m.Now()
		host.SetPaused(true)
		f.due = append(f.due, func() {
			f.ask(cluster.Change{Action: cluster.Kill, Nodes: []string{node}}, func(killed cluster.Event) {
				t.err = cmp.Or(t.err, killed.Err)
				f.finish(t, node, at)
			})
		})
		m.Interrupt()
	}
	switch {
	case t.Action != cluster.Kill:
		f.finish(t, node, m.Now())
	case t.Aim.Moment == "" || !host.IsRunning():
		strike()
	default:
		host.Aim(t.Aim, func(hit aim.Result) {
			t.hits[i] = hit.Describe(t.Aim)
			strike()
		})
	}
}

// finish gives a node's disk the task's effect, as of a time.
func (f *faults) finish(t *task, node string, at time.Duration) {
	if _, followed := f.followed[node]; followed && t.Effect != nil {
		files, err := f.affect(node, t.Effect, at)
		if t.account.Add(node, files); err != nil && t.err == nil {
			t.err = fmt.Errorf("%s: %w", node, err)
		}
	}
	if t.left--; t.left > 0 {
		return
	}
	f.outbox = append(f.outbox, cluster.Event{Kind: cluster.Applied, ID: t.ID, Err: t.err, Text: t.describeHits(), Value: t.account.Value()})
	f.busy = slices.DeleteFunc(f.busy, func(other *task) bool { return other == t })
	waiting := f.waiting
	f.waiting = nil
	for _, change := range waiting {
		f.Apply(change)
	}
}

func (f *faults) affect(node string, effect nemesis.Effect, at time.Duration) (files []nemesis.FileEffect, err error) {
	host := f.supervisor.machine.Host(node)
	switch effect := effect.(type) {
	case nemesis.Damage:
		return host.Corrupt(effect, f.followed[node])
	case nemesis.DiskChange:
		if files = host.SetDiskFault(effect); effect.Disk != (nemesis.Disk{}) {
			return nil, nil // the node may yet write while the fault lasts
		}
	case nemesis.Outage:
		files, err = host.LosePower(at, effect)
	default:
		return nil, fmt.Errorf("the exact backend cannot perform the effect %T", effect)
	}
	if !host.HasData() {
		f.outbox = append(f.outbox, cluster.Event{Kind: cluster.Warned, Node: node, Text: nemesis.WroteNothing(node)})
	}
	return files, err
}

func (t *task) describeHits() string {
	var parts []string
	for i, hit := range t.hits {
		if len(t.hits) == 1 {
			return hit
		} else if hit != "" {
			parts = append(parts, t.Nodes[i]+" "+hit)
		}
	}
	if parts == nil {
		return ""
	}
	return "one by one: " + strings.Join(parts, "; ")
}

func (f *faults) Next(ctx context.Context, until time.Duration) cluster.Event {
	for len(f.outbox) == 0 {
		for len(f.due) > 0 {
			work := f.due[0]
			f.due = f.due[1:]
			work()
		}
		event := f.Cluster.Next(ctx, until)
		if then := f.asked[event.ID]; event.Kind == cluster.Applied && then != nil {
			delete(f.asked, event.ID)
			then(event)
		} else if event.Kind != cluster.Idle || len(f.due) == 0 {
			return event
		}
	}
	event := f.outbox[0]
	f.outbox = f.outbox[1:]
	return event
}
