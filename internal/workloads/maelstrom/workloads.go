// Package maelstrom holds the workloads that nodes written for Maelstrom serve,
// apart from lin-kv, which is the register workload.
package maelstrom

import (
	"fmt"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/internal/workloads/set"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

// Nodes are written to Maelstrom's patience: less would raise false alarms.
const (
	clientTimeout = 5 * time.Second
	finalWait     = 10 * time.Second
)

// The workloads.
var (
	Echo      = define("echo", "echo", "sends short strings, each of which must come back", 0, echo{})
	UniqueIDs = define("unique-ids", "unique-ids", "asks for ids, of which no two may be equal", 0, uniqueIDs{})
	GSet      = replicated(set.HoldsAll, define("g-set", "set", "adds to a set that only grows, and reads it", finalWait, set.Growing{Add: "add", ReadShare: 0.5}))
	GCounter  = replicated(addsUp, define("g-counter", "pn-counter", "adds 0 to 4 to a counter, and reads it", finalWait, counter{least: 0}))
	PNCounter = replicated(addsUp, define("pn-counter", "pn-counter", "adds -5 to 4 to a counter, and reads it", finalWait, counter{least: -5}))
	Broadcast = replicated(set.HoldsAll, workload.Definition{
		Name: "broadcast", Doc: "gives one node a message that all must learn, and reads what each has", Model: "broadcast",
		Params: []params.Spec{{
			Name: "topology", Kind: params.Choice, Default: "grid", Choices: topologyNames(),
			Doc: "the neighbours that each node is told of",
		}},
		New: func(setup workload.Setup) (workloads.Workload, error) {
			return &broadcast{Growing: set.Growing{Add: "broadcast", ReadShare: 0.5}, topology: setup.Params["topology"]}, nil
		},
		Terms: terms(finalWait),
	})
)

// Unsupported returns an error for one of Maelstrom's workloads that faultline lacks.
func Unsupported(name string) error {
	if slices.Contains([]string{"kafka", "txn", "txn-list-append", "txn-rw-register"}, text.Fold(name)) {
		return fmt.Errorf("the %s workload is not supported yet: faultline has neither Maelstrom's kafka workload nor its transaction workloads", name)
	}
	return nil
}

func define(name, model, doc string, settle time.Duration, stateless workloads.Workload) workload.Definition {
	return workload.Definition{
		Name: name, Doc: doc, Model: model, Terms: terms(settle),
		New: func(workload.Setup) (workloads.Workload, error) { return stateless, nil },
	}
}

// replicated marks a workload in which every node must come to reflect every update.
func replicated(reflects func(answer history.Value, sure, unsure []history.Value) bool, d workload.Definition) workload.Definition {
	d.Converges, d.EveryNode, d.Reflects = true, true, reflects
	return d
}

func terms(settle time.Duration) func(workload.Setup) workload.Terms {
	return func(workload.Setup) workload.Terms {
		return workload.Terms{Timeout: clientTimeout, Settle: max(settle, time.Millisecond)}
	}
}

type echo struct{}

func (echo) Next(_ workloads.Cluster, turn workloads.Turn) (workloads.Op, bool) {
	return workloads.Op{F: "echo", Value: history.Text(fmt.Sprint("Please echo ", turn.Number)), Returns: true}, true
}

type uniqueIDs struct{}

func (uniqueIDs) Next(workloads.Cluster, workloads.Turn) (workloads.Op, bool) {
	return workloads.Op{F: "generate", Returns: true}, true
}

type counter struct{ least int64 }

func (c counter) Next(cluster workloads.Cluster, _ workloads.Turn) (workloads.Op, bool) {
	const most = 4
	if cluster.Rand().IntN(2) == 0 {
		return set.Read, true
	}
	return workloads.Op{F: "add", Value: history.Int(c.least + cluster.Rand().Int64N(most-c.least+1))}, true
}

func (counter) Final(workloads.Cluster, string) []workloads.Op { return []workloads.Op{set.Read} }

// addsUp reports whether a counter's value is within what the adds allow.
func addsUp(read history.Value, sure, unsure []history.Value) bool {
	var least, most int64
	for _, add := range sure {
		delta, _ := add.Int()
		least, most = least+delta, most+delta
	}
	for _, add := range unsure {
		delta, _ := add.Int()
		least, most = least+min(delta, 0), most+max(delta, 0)
	}
	value, _ := read.Int()
	return least <= value && value <= most
}

type broadcast struct {
	set.Growing
	topology string
	founders []string
}

// Prepare describes the founders even if some are down, so that a restarted node is told the same again.
func (b *broadcast) Prepare(cluster workloads.Cluster, node string) []workloads.Op {
	if b.founders == nil {
		b.founders = slices.Clone(cluster.Running())
	}
	members := b.founders
	if !slices.Contains(members, node) {
		members = cluster.Running()
	}
	return []workloads.Op{{F: "topology", Value: history.Of(neighbours(b.topology, members))}}
}
