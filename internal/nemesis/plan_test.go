package nemesis

import (
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/text"

	"pgregory.net/rapid"

	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/testenv/property"
)

func names(n int) []string {
	var nodes []string
	for i := range n {
		nodes = append(nodes, NodeName(i+1))
	}
	return nodes
}

func anyPlanning(t *rapid.T) (uint64, Planning) {
	nodes := rapid.IntRange(2, 9).Draw(t, "nodes")
	fitting := slices.DeleteFunc(Kinds(), func(k Kind) bool { return k.Definition().LeastNodes > nodes })
	return rapid.Uint64().Draw(t, "seed"), Planning{
		Nodes:    names(nodes),
		Duration: time.Duration(rapid.IntRange(20, 100_000).Draw(t, "ms")) * time.Millisecond,
		Kinds:    rapid.SliceOfNDistinct(rapid.SampledFrom(fitting), 1, -1, rapid.ID).Draw(t, "kinds"),
		Real:     rapid.Bool().Draw(t, "real"),
	}
}

func mustPlan(t *rapid.T, seed uint64, p Planning) Schedule {
	schedule, err := Plan(seed, p)
	if err != nil {
		t.Fatal(err)
	}
	return schedule
}

func TestEveryKindOccursAndNoFaultIsANoOp(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		seed, p := anyPlanning(t)
		schedule := mustPlan(t, seed, p)
		if got := schedule.Kinds(); len(got) != len(p.Kinds) {
			t.Fatalf("the schedule holds only %v", got)
		}
		for i, f := range schedule {
			if err := f.Validate(); err != nil || f.At.D() >= p.Duration || i > 0 && f.At < schedule[i-1].At {
				t.Fatalf("%+v is out of place: %v", f, err)
			}
			if f.Nodes = f.Victims(p.Nodes); len(f.Nodes) == 0 || f.Kind.OnLinks() && !strings.Contains(picture(f, p.Nodes), "x") {
				t.Fatalf("%+v does nothing", f)
			}
		}
	})
}

func TestRemovingOneKindLeavesTheOthersAlone(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		seed, p := anyPlanning(t)
		whole, removed := mustPlan(t, seed, p), p.Kinds[0]
		if removed == Churn {
			return // with churn, victims stay symbolic
		}
		p.Kinds = p.Kinds[1:]
		if want := slices.DeleteFunc(whole, func(f Fault) bool { return f.Kind == removed }); !reflect.DeepEqual(mustPlan(t, seed, p), want) {
			t.Fatalf("removing %s moved other faults", removed)
		}
	})
}

func TestDefaultFaultsKeepToTheSystemsBounds(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		seed, p := anyPlanning(t)
		p.Duration = min(p.Duration, 10*time.Second)
		p.Profile = Profile{Delay: 20 * time.Millisecond, ChurnBound: 10, ChurnRate: 9, ChurnWindow: 100 * time.Millisecond}
		var longest = map[Kind]time.Duration{}
		var churns []time.Duration
		for _, f := range mustPlan(t, seed, p) {
			if longest[f.Kind] = max(longest[f.Kind], f.Delay.D()+f.Jitter.D()); f.Kind == Churn {
				churns = append(churns, f.At.D())
			}
		}
		if longest[Delay]+longest[Reorder] > p.Profile.Delay {
			t.Fatalf("delays add up to %v", longest)
		}
		for i, allowed := 0, ChurnAllowed(p.Profile, len(p.Nodes)); i+allowed < len(churns); i++ {
			if churns[i+allowed]-churns[i] <= p.Profile.ChurnWindow {
				t.Fatalf("%d nodes are replaced from %v on", allowed+1, churns[i])
			}
		}
	})
}

func TestAFaultThatCannotBiteIsRefused(t *testing.T) {
	for _, p := range []Planning{
		{Nodes: names(1), Kinds: []Kind{Partition}},
		{Nodes: names(2), Kinds: []Kind{Crash}, Params: params.Values{"crash-shapes": "minority"}},
		{Nodes: names(3), Kinds: []Kind{Loss}, Params: params.Values{"loss": "0"}},
	} {
		p.Duration = time.Second
		if _, err := Plan(1, p); err == nil || !strings.Contains(err.Error(), "would do nothing") {
			t.Errorf("%+v gave %v", p, err)
		}
	}
}

// picture has a row for each sender, with an x for each receiver that the fault affects.
func picture(f Fault, nodes []string) string {
	rows := make([]string, len(nodes))
	for i, from := range nodes {
		for _, to := range nodes {
			rows[i] += map[bool]string{true: "x", false: "."}[from != to && f.Affects(from, to)]
		}
	}
	return strings.Join(rows, " ")
}

func TestPartitionShapes(t *testing.T) {
	for _, c := range []struct {
		shape Shape
		named int
		want  string
	}{
		{One, 1, ".xxxx x.... x.... x.... x...."},
		{Majority, 2, "..xxx ..xxx xx... xx... xx..."},
		{OneWay, 2, "..xxx ..xxx ..... ..... ....."},
		{Bridge, 5, "...xx ...xx ..... xx... xx..."},
		{Ring, 5, "..xx. ...xx x...x xx... .xx.."},
	} {
		if got := picture(Fault{Kind: Partition, Shape: c.shape, Nodes: names(c.named)}, names(5)); got != c.want {
			t.Errorf("%s is %s, want %s", c.shape, got, c.want)
		}
	}
}

func TestInARingEveryNodeReachesAnotherMajority(t *testing.T) {
	for n := 4; n < 20; n++ {
		rows := strings.Fields(picture(Fault{Kind: Partition, Shape: Ring, Nodes: names(n)}, names(n)))
		if reached := strings.Count(rows[0], "."); reached <= n/2 || reached == n || len(slices.Compact(slices.Sorted(slices.Values(rows)))) != n {
			t.Errorf("%d nodes give %v", n, rows)
		}
	}
}

func TestSwarmsVary(t *testing.T) {
	mixes := map[int]bool{}
	for seed := range uint64(200) {
		kinds := Swarm(seed, Kinds(), []Kind{Delay})
		if mixes[len(kinds)] = true; !slices.Contains(kinds, Delay) {
			t.Fatalf("seed %d left out the kind that is always on", seed)
		}
	}
	if len(mixes) < 7 {
		t.Errorf("the mixes have only the sizes %v", mixes)
	}
}

func anyUsersPlanning(t *rapid.T) (uint64, Planning) {
	seed, p := anyPlanning(t)
	p.Aims = p.Real && rapid.Bool().Draw(t, "aims")
	p.Waits = p.Aims && rapid.Bool().Draw(t, "waits")
	return seed, p
}

func TestEveryPlanHasTeeth(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		seed, p := anyUsersPlanning(t)
		p.Kinds, p.Params = []Kind{Partition, Crash}, params.Values{}
		if rapid.Bool().Draw(t, "slow") {
			p.Params["fault-interval"] = p.Duration.String()
		}
		if rapid.Bool().Draw(t, "as Maelstrom") {
			p.Params["partition-shapes"], p.Params["every-shape"] = "one,majority,ring", "false"
		}
		schedule := mustPlan(t, seed, p)
		disconnects := func(f Fault) bool {
			return f.Kind == Partition && !f.Optional && f.Period == 0 && len(reachable(f, p.Nodes)) < len(p.Nodes)
		}
		restartsInTime := func(f Fault) bool { return f.Kind == Crash && !f.Optional && f.End(p.Duration) <= p.Duration*3/4 }
		if !slices.ContainsFunc(schedule, disconnects) || !slices.ContainsFunc(schedule, restartsInTime) {
			t.Fatalf("%+v", schedule)
		}
		for _, f := range schedule {
			if err := f.Validate(); err != nil || f.At.D() >= p.Duration {
				t.Fatalf("%+v: %v", f, err)
			}
		}
	})
}

// reachable returns the nodes that some path joins to the first, in either direction.
func reachable(f Fault, nodes []string) []string {
	found := nodes[:1:1]
	for i := 0; i < len(found); i++ {
		for _, node := range nodes {
			if !slices.Contains(found, node) && (!f.Affects(found[i], node) || !f.Affects(node, found[i])) {
				found = append(found, node)
			}
		}
	}
	return found
}

func TestEveryShapeThatIsAskedForIsPlanned(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		seed, p := anyUsersPlanning(t)
		asked := []Shape{One, Halves, Majority, Bridge, Ring, OneWay, Flapping}
		p.Nodes, p.Kinds, p.Params = names(5), []Kind{Partition}, params.Values{"partition-shapes": text.Join(asked, ",")}
		schedule := mustPlan(t, seed, p)
		for _, shape := range asked {
			if !slices.ContainsFunc(schedule, func(f Fault) bool { return f.Shape == shape && !f.Optional }) {
				t.Fatalf("%s is not sure to strike in %+v", shape, schedule)
			}
		}
	})
}

func TestOnServersMostFaultsWaitAndMostCrashesAreAimed(t *testing.T) {
	var all, waiting, crashes, aimed int
	for seed := range uint64(100) {
		schedule, _ := Plan(seed, Planning{Nodes: names(3), Duration: 30 * time.Second, Kinds: []Kind{Partition, Crash}, Real: true, Aims: true, Waits: true})
		for _, f := range schedule {
			all, waiting = all+1, waiting+min(1, int(f.Wait))
			if f.Kind == Crash {
				crashes, aimed = crashes+1, aimed+min(1, len(f.Aim))
			}
		}
	}
	if 2*waiting < all || waiting == all || 2*aimed < crashes || aimed == crashes || crashes < 100*8 {
		t.Errorf("%d of %d wait, and %d of %d crashes are aimed", waiting, all, aimed, crashes)
	}
}
