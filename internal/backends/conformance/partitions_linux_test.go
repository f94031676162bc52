package conformance

import (
	"context"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/engine/loop"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/workloads"
)

type links map[nemesis.Pair]bool

func (r *rig) linksWhere(keep func(from, to string) bool) links {
	kept := links{}
	for _, from := range r.names {
		for _, to := range r.names {
			if from != to && keep(from, to) {
				kept[nemesis.Pair{From: from, To: to}] = true
			}
		}
	}
	return kept
}

func (r *rig) others(node string) []string {
	return slices.DeleteFunc(slices.Clone(r.names), func(name string) bool { return name == node })
}

// sendToAll sends one packet over every link, and returns its tag.
func (r *rig) sendToAll(t *testing.T, way Way) int {
	tag := int(r.counter.Add(1))
	for _, from := range r.names {
		call[bool](t, r, from, "Send", Burst{Tag: tag, Way: way, To: r.addresses(r.others(from)...), Count: 1})
	}
	return tag
}

func (r *rig) crossed(t *testing.T, tag int) links {
	crossed := links{}
	for _, to := range r.names {
		for _, arrival := range call[[]Arrival](t, r, to, "Arrivals", tag) {
			crossed[nemesis.Pair{From: r.probe(to).NameAt(arrival.From), To: to}] = true
		}
	}
	return crossed
}

// expectCut sends over every link in every way, and demands that exactly the cut
// links stop it. It returns the tag of what it wrote to open connections.
func (r *rig) expectCut(t *testing.T, cut links) int {
	open := r.linksWhere(func(from, to string) bool { return !cut[nemesis.Pair{From: from, To: to}] })
	bothWays := r.linksWhere(func(from, to string) bool {
		return open[nemesis.Pair{From: from, To: to}] && open[nemesis.Pair{From: to, To: from}]
	})
	want, tags := map[Way]links{datagram: open, oldConn: open, newConn: bothWays}, map[Way]int{}
	for way := range want {
		tags[way] = r.sendToAll(t, way)
	}
	for way, tag := range tags {
		eventually(t, string(way)+" crosses the open links", func() bool { return len(r.crossed(t, tag)) >= len(want[way]) })
	}
	if len(cut) > 0 {
		time.Sleep(50 * ms) // what was sent with them has had time to come too
	}
	for way, tag := range tags {
		if diff := cmp.Diff(want[way], r.crossed(t, tag)); diff != "" {
			t.Errorf("%s crossed other links than it should (-want +got):\n%s", way, diff)
		}
	}
	return tags[oldConn]
}

func (r *rig) reconnect(t *testing.T) {
	for _, from := range r.names {
		call[bool](t, r, from, "Connect", r.addresses(r.others(from)...))
	}
}

// reaches gives, for each shape among five nodes, how many others each node still
// reaches, in order. It is written from the shapes' meanings and not from their code.
var reaches = map[nemesis.Shape][][]int{
	nemesis.One:      {{0, 3, 3, 3, 3}},
	nemesis.Leader:   {{0, 3, 3, 3, 3}},
	nemesis.Halves:   {{1, 1, 2, 2, 2}},
	nemesis.Majority: {{1, 1, 2, 2, 2}},
	nemesis.Bridge:   {{2, 2, 2, 2, 4}},
	nemesis.Ring:     {{2, 2, 2, 2, 2}},
	nemesis.Flapping: {{0, 3, 3, 3, 3}, {1, 1, 2, 2, 2}},
	nemesis.OneWay:   {{0, 4, 4, 4, 4}, {1, 1, 4, 4, 4}, {2, 2, 2, 4, 4}, {3, 3, 3, 3, 4}},
}

func (r *rig) namedCut(t *testing.T, shape nemesis.Shape, line nemesis.Line) links {
	var degrees []int
	for _, from := range r.names {
		degrees = append(degrees, len(r.names)-1-len(line.Links[from]))
	}
	slices.Sort(degrees)
	if !slices.ContainsFunc(reaches[shape], func(want []int) bool { return slices.Equal(want, degrees) }) {
		t.Errorf("the history names a cut of another shape: %v", line.Links)
	}
	if shape == nemesis.Leader && len(line.Links[leader]) != len(r.names)-1 {
		t.Errorf("the cut missed the leader: %v", line.Links)
	}
	return r.linksWhere(func(from, to string) bool { return slices.Contains(line.Links[from], to) })
}

type idle struct{}

func (idle) Next(workloads.Cluster, workloads.Turn) (workloads.Op, bool) {
	return workloads.Op{}, false
}

// testPartition has the run loop make a partition. The loop stands still while a
// line is recorded, so the packets meet the very state that the line announces.
func (r *rig) testPartition(t *testing.T, shape nemesis.Shape) {
	fault := nemesis.Fault{Kind: nemesis.Partition, Shape: shape, Draw: uint32(r.counter.Add(1)), For: text.Duration(ms)}
	cuts := 1
	if shape == nemesis.Flapping {
		fault.For, fault.Period, cuts = 0, text.Duration(ms), 2
	}
	ctx, stop := context.WithTimeout(t.Context(), 3*patience)
	defer stop()
	r.reconnect(t)
	var held int
	record := func(op history.Op) error {
		switch {
		case cuts == 0 || !strings.HasSuffix(op.F, "-partition"):
		case op.F == "start-partition":
			var line nemesis.Line
			check(t, op.Value.Decode(&line))
			held = r.expectCut(t, r.namedCut(t, shape, line))
		default:
			all := r.linksWhere(func(string, string) bool { return true })
			eventually(t, "open connections deliver what they held", func() bool { return maps.Equal(r.crossed(t, held), all) })
			r.expectCut(t, nil)
			r.reconnect(t)
			if cuts--; cuts == 0 {
				stop()
			}
		}
		return nil
	}
	_, err := loop.Run(ctx, loop.Config{
		Founders: r.names, Workload: idle{}, Clients: 1, Rate: 1, ActsOn: func(int) bool { return false },
		Duration: time.Hour, Schedule: nemesis.Schedule{fault}, Kinds: nemesis.Builtin(), Record: record,
	}, r.Cluster)
	if check(t, err); cuts > 0 {
		t.Error("the partition did not start and stop")
	}
}
