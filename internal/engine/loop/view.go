package loop

import (
	"math/rand/v2"
	"time"

	"github.com/faultline/faultline/internal/random"
	"github.com/faultline/faultline/workloads"
)

// view is the workloads.Cluster for one call into the workload.
type view struct {
	run    *run
	source rand.PCG
	rand   *rand.Rand
}

// view reuses one value, as calls into the workload never nest.
func (r *run) view(key random.Key) *view {
	if r.currentView == nil {
		r.currentView = &view{run: r}
		r.currentView.rand = rand.New(&r.currentView.source)
	}
	r.currentView.source.Seed(uint64(key), uint64(r.key))
	return r.currentView
}

func (v *view) Now() time.Duration { return v.run.cluster.Now() }
func (v *view) Rand() *rand.Rand   { return v.rand }
func (v *view) Running() []string  { return v.run.roster().running }
func (v *view) Active() []string   { return v.run.roster().active }

func (v *view) Invoke(op workloads.Op) {
	r := v.run
	r.after(op.After, func() {
		if m := r.members[op.Node]; !r.loadOver && m != nil && m.up {
			r.invoke(&call{op: op, client: r.extraClient()})
		}
	})
}
