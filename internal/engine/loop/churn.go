package loop

import (
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/workloads"
)

// Replace records the line itself, since the victim is chosen only when its turn comes.
func (r *run) Replace(s *nemesis.Strike, done func()) {
	r.waitingChurn = append(r.waitingChurn, s)
	r.paceChurn()
	done()
}

// paceChurn lets nobody depart while a newcomer is starting, and keeps the planned
// gaps after that. Real hosts take time to make, and churn that ran on meanwhile
// would empty the cluster, which the test never asked for.
func (r *run) paceChurn() {
	for r.loading && len(r.waitingChurn) > 0 {
		f := r.waitingChurn[0]
		if f.Depart != "" && r.starting > 0 {
			return
		}
		if due := r.begun + f.At.D() + r.churnLag; due > r.cluster.Now() {
			r.agenda.Add(due, r.paceChurn)
			return
		}
		r.waitingChurn = r.waitingChurn[1:]
		r.churn(f)
	}
}

func (r *run) churn(f *nemesis.Strike) {
	line := nemesis.Line{ID: f.ID, Shape: string(f.Shape), Join: f.Join}
	if f.Depart != "" {
		candidates := r.names(func(m *member) bool { return !m.retired && !m.leaving && m.lives > 0 && r.takesFaults(m) })
		if active := r.roster().active; f.Shape == nemesis.Active && len(active) > 0 {
			candidates = active
		}
		if line.Nodes = f.Victims(candidates); len(line.Nodes) > 0 {
			line.Depart = string(f.Depart)
		}
	}
	if line.Join == "" && line.Depart == "" {
		r.skip(f, noVictim)
		return
	}
	r.countStrike(r.serving())
	r.recordNemesis(string(f.Kind), history.Of(line))
	for _, name := range line.Nodes {
		r.depart(r.members[name], f.Depart)
	}
	if f.Join != "" {
		r.addMember(f.Join, false)
		r.starting++
		r.apply(cluster.Change{Action: cluster.Add, Nodes: []string{f.Join}}, func(cluster.Event) {
			r.starting--
			r.churnLag = max(r.churnLag, r.cluster.Now()-r.begun-f.At.D())
			r.paceChurn()
		})
	}
}

func (r *run) depart(m *member, how nemesis.Departure) {
	crashed := history.Op{F: events.Crash}
	if how == nemesis.Crashes {
		r.remove(m, crashed)
		return
	}
	if leaver, ok := r.Workload.(workloads.Leaver); ok && m.up {
		if op, ok := leaver.Leave(r.view(r.key.Named("leave").Named(m.name)), m.name); ok {
			m.leaving, r.cached, op.Node = true, nil, m.name
			r.invoke(&call{op: op, client: r.extraClient(), then: func(result history.Type, _ string) {
				if result == history.OK {
					r.remove(m, history.Op{F: events.Left})
				} else {
					r.remove(m, crashed)
				}
			}})
			return
		}
	}
	// To the other nodes, one that goes without a word has crashed.
	r.remove(m, history.Op{F: events.Crash, Value: history.Text(events.Left)})
}
