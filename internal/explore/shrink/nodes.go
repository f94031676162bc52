package shrink

import (
	"slices"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/spec"
)

// removeNodes tries the first few founders alone, and then, in a small cluster, any few.
func (s *search) removeNodes() {
	const smallCluster = 16
	if s.removeLastNodes(); len(s.best.plan.Founders) <= smallCluster {
		minimise(s.best.plan.Founders, s.tryFounders, s.over)
	}
}

func (s *search) removeLastNodes() {
	for _, count := range smaller(len(s.best.plan.Founders)) {
		if s.tryFounders(s.best.plan.Founders[:count]) {
			return
		}
	}
}

func (s *search) tryFounders(kept []string) bool {
	return len(kept) > 0 && s.try(func(t *spec.Test) { keepFounders(t, s.best.plan.Founders, kept) })
}

// keepFounders removes the other nodes from a test, and the faults that hit only them.
// The kept nodes keep their names, because a node's random timings follow from its name.
func keepFounders(t *spec.Test, all, kept []string) {
	t.Nodes, t.Names = len(kept), nil
	for i, name := range kept {
		if name != nemesis.NodeName(i+1) {
			t.Names = slices.Clone(kept)
			break
		}
	}
	faults := nemesis.Schedule{}
	for _, f := range t.Schedule {
		named := len(f.Nodes) > 0
		f.Nodes = slices.DeleteFunc(f.Nodes, func(name string) bool { return slices.Contains(all, name) && !slices.Contains(kept, name) })
		if !named || len(f.Nodes) > 0 && (f.Kind == nemesis.Churn || f.Victims(kept) != nil) {
			faults = append(faults, f)
		}
	}
	t.Schedule = faults
}
