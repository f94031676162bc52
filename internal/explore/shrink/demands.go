package shrink

import (
	"slices"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/run/resolve"
)

// reach is how much of a cluster is hit, in the steps at which systems' promises end.
type reach int

const (
	nobody reach = iota
	minority
	// noMajorityLeft is half of the nodes or more, but not all.
	noMajorityLeft
	everyone
)

func reachOf(hit, nodes int) reach {
	switch {
	case hit == 0:
		return nobody
	case 2*hit < nodes:
		return minority
	case hit < nodes:
		return noMajorityLeft
	}
	return everyone
}

// hitBy returns the founders that a fault takes from the rest. It knows shapes, and
// no kinds but the partition, whose smaller side is the one that is cut off.
func hitBy(f nemesis.Fault, founders []string) []string {
	victims := f.Victims(founders)
	switch {
	case f.Join != "" || f.Depart != "":
		return nil // every run measures churn against the system's own bound
	case slices.Contains([]nemesis.Shape{nemesis.Bridge, nemesis.Ring, nemesis.OnePair, nemesis.Some}, f.Shape):
		// These name the ends of links, and leave every node in touch with others.
		return victims[:min(len(victims), 1)]
	case f.Kind == nemesis.Partition && 2*len(victims) > len(founders):
		return slices.DeleteFunc(slices.Clone(founders), func(node string) bool { return slices.Contains(victims, node) })
	}
	return victims
}

// demands holds the most that a schedule asks a system to survive at one time:
// from each kind of fault, and under the key overlapping from all its small faults together.
type demands map[nemesis.Kind]reach

const overlapping nemesis.Kind = ""

func demandsOf(plan *resolve.Plan, schedule nemesis.Schedule, load time.Duration) demands {
	type strike struct {
		nemesis.Fault
		hit []string
	}
	most, nodes := demands{}, len(plan.Founders)
	// marked holds the nodes that a kind has hit so far, where its effect may outlast it.
	marked := map[nemesis.Kind]map[string]bool{}
	var inForce []strike
	for _, f := range schedule {
		inForce = slices.DeleteFunc(inForce, func(s strike) bool { return !s.Forever && s.End(load) <= f.At.D() })
		inForce = append(inForce, strike{f, hitBy(f, plan.Founders)})
		if marked[f.Kind] == nil || !leavesMarks(plan.Kinds.Find(f.Kind)) {
			marked[f.Kind] = map[string]bool{}
		}
		ofKind, ofSmall := marked[f.Kind], map[string]bool{}
		for _, s := range inForce {
			for _, node := range s.hit {
				if s.Kind == f.Kind {
					ofKind[node] = true
				}
				if reachOf(len(s.hit), nodes) == minority {
					ofSmall[node] = true
				}
			}
		}
		most[f.Kind] = max(most[f.Kind], reachOf(len(ofKind), nodes))
		most[overlapping] = max(most[overlapping], reachOf(len(ofSmall), nodes))
	}
	return most
}

// leavesMarks reports whether a kind's victims may never be as they were. A test's own kind may do anything, such as wipe a disk.
func leavesMarks(kind *nemesis.Definition) bool {
	return kind.Damages || kind.Needs.Has(nemesis.NeedsCustom)
}

func plannedDemands(plan *resolve.Plan) demands {
	return demandsOf(plan, plan.Schedule, plan.Test.Duration.D())
}

// metDemands returns what a run really asked, which differs from its plan where faults wait or are set off.
func (f failure) metDemands() demands {
	if allTimed(f.plan.Schedule) {
		return plannedDemands(f.plan)
	}
	schedule, load := f.asItHappened()
	return demandsOf(f.plan, schedule, load)
}

// longestFaults returns the length of the longest fault of each kind.
func longestFaults(plan *resolve.Plan) map[nemesis.Kind]time.Duration {
	longest := map[nemesis.Kind]time.Duration{}
	for _, f := range plan.Schedule {
		longest[f.Kind] = max(longest[f.Kind], f.End(plan.Test.Duration.D())-f.At.D())
	}
	return longest
}

func (d demands) within(limit demands) bool {
	for kind, asked := range d {
		// Whatever its size was, a fault may always come down to a minority.
		if asked > max(limit[kind], minority) {
			return false
		}
	}
	return true
}

// widensAFault reports whether, with nodes removed, some fault hits a larger part of the cluster than it did.
func widensAFault(candidate, parent *resolve.Plan) bool {
	if len(candidate.Founders) == len(parent.Founders) {
		return false
	}
	type identity struct {
		kind  nemesis.Kind
		shape nemesis.Shape
		at    int64
	}
	before := map[identity]reach{}
	for _, f := range parent.Schedule {
		id := identity{f.Kind, f.Shape, int64(f.At)}
		before[id] = max(before[id], reachOf(len(hitBy(f, parent.Founders)), len(parent.Founders)))
	}
	return slices.ContainsFunc(candidate.Schedule, func(f nemesis.Fault) bool {
		was, known := before[identity{f.Kind, f.Shape, int64(f.At)}]
		return known && reachOf(len(hitBy(f, candidate.Founders)), len(candidate.Founders)) > was
	})
}
