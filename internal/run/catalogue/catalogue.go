// Package catalogue holds the tables of built-in systems and workloads, and pairs
// each system with its workload, its planted bugs and its default faults.
package catalogue

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/internal/workloads/atomicbroadcast"
	"github.com/faultline/faultline/internal/workloads/bank"
	"github.com/faultline/faultline/internal/workloads/churn"
	"github.com/faultline/faultline/internal/workloads/consensus"
	"github.com/faultline/faultline/internal/workloads/discovery"
	"github.com/faultline/faultline/internal/workloads/kafka"
	"github.com/faultline/faultline/internal/workloads/kv"
	"github.com/faultline/faultline/internal/workloads/lookup"
	"github.com/faultline/faultline/internal/workloads/maelstrom"
	"github.com/faultline/faultline/internal/workloads/membership"
	"github.com/faultline/faultline/internal/workloads/mutex"
	"github.com/faultline/faultline/internal/workloads/queue"
	"github.com/faultline/faultline/internal/workloads/register"
	"github.com/faultline/faultline/internal/workloads/set"
	"github.com/faultline/faultline/internal/workloads/transactions"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/nodes"
)

// System is a built-in system.
type System struct {
	nodes.System
	Doc      string
	Workload string
	Bugs     []Bug
	// BugParams holds, by bug, the defaults under which it shows, where the system's own hide it.
	BugParams map[string]map[string]string
	// BugFaults holds, by bug, the faults that it needs beyond the system's own.
	BugFaults map[string][]nemesis.Kind
	// Params are the system's own; its nodes receive the workload's as well.
	Params []params.Spec
	// Sim and Real are the defaults in virtual time and on real hosts.
	Sim, Real Defaults
}

// Bug is a mistake that a system can be asked to make.
type Bug struct{ Name, Doc string }

// Defaults fill in what a test leaves out. Zero fields get the general defaults.
type Defaults struct {
	Nodes, Clients int
	Rate           float64
	Duration       time.Duration
	// Faults are the harshest that the system's assumptions allow. On sim each seed
	// switches on some of them, and all of Always.
	Faults, Always []nemesis.Kind
	Params         map[string]string
}

// Defaults returns the defaults with a bug on, or none. What a system leaves out
// for real hosts is as in the simulator, apart from the pace.
func (s System) Defaults(realHosts bool, bug string) Defaults {
	defaults := s.Sim
	if realHosts {
		defaults = s.Real
		defaults.Nodes = cmp.Or(defaults.Nodes, s.Sim.Nodes)
		if defaults.Faults == nil {
			defaults.Faults = s.Sim.Faults
		}
		if defaults.Params == nil {
			defaults.Params = s.Sim.Params
		}
	}
	merged := map[string]string{}
	maps.Copy(merged, defaults.Params)
	maps.Copy(merged, s.BugParams[bug])
	defaults.Params, defaults.Always = merged, slices.Concat(defaults.Always, s.BugFaults[bug])
	return defaults
}

// Both tables are in the order of the names.
var (
	systems = []System{
		atomSystem, churnRegisterSystem, churnSetSystem, cristianSystem, cupSystem, gossipJoinSystem, multichordSystem, occSystem, quorumSystem,
	}
	workloads = []workload.Definition{
		atomicbroadcast.Definition, bank.Definition, maelstrom.Broadcast, consensus.Definition, discovery.Definition, maelstrom.Echo,
		maelstrom.GCounter, maelstrom.GSet, kafka.Definition, kv.Definition, register.LinKV, transactions.ListAppend, lookup.Definition,
		membership.Definition, transactions.MultiRegister, mutex.Definition, maelstrom.PNCounter, queue.Definition,
		register.Definition, churn.Register, transactions.RWRegister, set.Definition,
		transactions.MaelstromListAppend, transactions.MaelstromRWRegister, maelstrom.UniqueIDs, churn.Set,
	}
)

// Systems returns every built-in system.
func Systems() []System { return slices.Clone(systems) }

// Workloads returns every built-in workload.
func Workloads() []workload.Definition { return slices.Clone(workloads) }

// FindSystem returns the system of that name.
func FindSystem(name string) (System, error) {
	return find("system", name, systems, func(s System) string { return s.Name })
}

// FindWorkload returns the workload of that name.
func FindWorkload(name string) (workload.Definition, error) {
	return find("workload", name, workloads, func(w workload.Definition) string { return w.Name })
}

// FindBug returns the system's bug of that name.
func (s System) FindBug(name string) (Bug, error) {
	return find("bug of "+s.Name, name, s.Bugs, func(b Bug) string { return b.Name })
}

func find[T any](kind, name string, table []T, nameOf func(T) string) (found T, err error) {
	names := make([]string, len(table))
	for i, entry := range table {
		names[i] = nameOf(entry)
	}
	if name, err = text.Match(kind, name, names); err == nil {
		found = table[slices.Index(names, name)]
	}
	return found, err
}
