// Package isolation checks transactions against isolation levels, by the method of Elle
// (Kingsbury and Alvaro, VLDB 2020).
//
// Every value is written to its key only once, so a read names the write that it saw. A check has two parts.
// The first takes one key at a time: it reports what is wrong with that key alone, such as a read of an
// aborted write, and works out as much as it can of the order of the key's writes. That gives the edges of
// a graph of transactions, in which the second part looks for the cycles that the level forbids.
//
// On lists the order is plain to see. If some read returns x = [1,2], the append of 1 came before that of 2 (ww),
// the append of 2 before the read (wr), and a read of x = [1] before the append of 2 (rw). A register shows only
// its latest write, so there the order has to be searched for.
package isolation

import (
	"context"
	"fmt"
	"slices"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/checkers/transactions/graph"
	"github.com/faultline/faultline/internal/checkers/transactions/levels"
	"github.com/faultline/faultline/internal/params"
)

// The parameters besides levels.Param.
var (
	Durable = params.Spec{
		Name: "durable", Kind: params.Bool, Default: "true",
		Doc: "whether, at any level, an acknowledged write must show in the final reads",
	}
	WritesFollowReads = params.Spec{
		Name: "wfr-keys", Kind: params.Bool, Default: "false",
		Doc: "assume at read-uncommitted too that a transaction's write to a key is newer than what it read there",
	}
)

// The models.
var (
	ListAppend = describe(true, "transactions that append to lists and read them, at an isolation level", levels.Param, Durable)
	RWRegister = describe(false, "transactions that write and read registers, at an isolation level", levels.Param, Durable, WritesFollowReads)
)

const (
	// bytesPerLine is about what the tables of a check take. They are made too fast for the limit to stop them.
	bytesPerLine = 200
	// examples is how many violations of one kind a result gives.
	examples = 3
)

func modelName(lists bool) string {
	if lists {
		return "list-append"
	}
	return "rw-register"
}

func describe(lists bool, doc string, specs ...params.Spec) model.Model {
	return model.Model{
		Name: modelName(lists), Aliases: []string{"txn-" + modelName(lists)}, Doc: doc, Params: specs, Timeless: timeless(),
		New: func(p params.Values) (checkers.Checker, error) {
			asked, err := levels.Parse(p[levels.Param.Name])
			o := options{asked: asked, durable: p.Bool(Durable.Name), writesFollowReads: p.Bool(WritesFollowReads.Name)}
			return func(ctx context.Context, ops []history.Op) (checkers.Result, error) { return o.run(ctx, ops, lists) }, err
		},
	}
}

// timeless returns every property but the lost write, which a replica that is merely slow can seem to show.
func timeless() []string {
	names := []string{fracturedRead}
	for anomaly := range levels.Anomalies {
		if anomaly != levels.LostWrite {
			names = append(names, anomaly.String())
		}
	}
	for _, view := range strongest.Weaker() {
		names = append(names, cycleName(view, 1), cycleName(view, 2))
	}
	slices.Sort(names)
	return slices.Compact(names)
}

type options struct {
	asked                      []levels.Level
	durable, writesFollowReads bool
}

// check is the judging of one history.
type check struct {
	*transactions
	options
	ctx   context.Context
	graph *graph.Graph

	// source holds, for each read, the other transaction's write that it ends with, or none.
	source []int32
	// extent holds, on lists, how many elements a read has up to its source, and how many a list has up to a write.
	// On registers it is 0 for a read of the initial state or of a source.
	extent []int32
	// open holds, for each key with any, the versions whose order no read shows.
	open [][]graph.Version
	// writeOf finds a write on the key at hand by its value.
	writeOf map[history.Value]int32

	// forbidden holds the anomalies that some level in options.asked forbids.
	forbidden, found levels.Set
	witnesses        [levels.Anomalies][]checkers.Violation
	// unusable says why some key could not be judged.
	unusable string
	searches map[graph.View]searched
	// fractures holds the violations of each rule of visibility that was looked at.
	fractures map[levels.Visibility]judgement
}

func (o options) run(ctx context.Context, ops []history.Op, lists bool) (checkers.Result, error) {
	stopped := func(cause error) (checkers.Result, error) {
		return checkers.Result{Verdict: checkers.Unknown, Reason: budget.Explain(cause, "while the dependencies were worked out")}, nil
	}
	if err := budget.Reserve(ctx, bytesPerLine*uint64(len(ops))); err != nil {
		return stopped(err)
	}
	t, err := parse(ops, lists)
	if err != nil {
		return checkers.Result{}, err
	}
	const clientEdgesPerTxn = 4
	c := &check{
		transactions: t, options: o, ctx: ctx,
		graph:  graph.New(t.calls, len(t.steps)*3/2+clientEdgesPerTxn*len(t.calls)),
		source: slices.Repeat([]int32{none}, len(t.steps)), searches: map[graph.View]searched{}, fractures: map[levels.Visibility]judgement{},
	}
	for _, level := range o.asked {
		c.forbidden |= level.Forbids
	}
	if lists {
		c.inferLists()
	} else {
		c.inferRegisters()
	}
	if ctx.Err() != nil {
		return stopped(context.Cause(ctx))
	}
	c.graph.AddClientOrders(t.committed, len(ops))
	return c.result(), nil
}

// eachKey calls visit for every key, unless the context ends.
func (c *check) eachKey(visit func(key int32)) {
	const keysPerLook = 256
	for key := range int32(len(c.keys)) {
		if key%keysPerLook == 0 && c.ctx.Err() != nil {
			return
		}
		visit(key)
	}
}

// indexWrites fills writeOf for a key. It reports false if a value was written twice, since a read of it then names no one write.
func (c *check) indexWrites(key int32) bool {
	// Clearing a map takes as long as its greatest size.
	const large = 256
	if c.writeOf == nil || len(c.writeOf) > large {
		c.writeOf = map[history.Value]int32{}
	}
	clear(c.writeOf)
	for _, id := range c.stepsOn(key) {
		s := &c.steps[id]
		if !s.writes {
			continue
		}
		if earlier, repeated := c.writeOf[s.value]; repeated {
			if c.unusable == "" {
				c.unusable = fmt.Sprintf("%s is written to %s at %s and again at %s; a key's values must be unique, so that a read names one write",
					objects.Show(s.value), c.keyName(id), objects.Place(c.callOf(earlier).Invoke), objects.Place(c.callOf(id).Invoke))
			}
			return false
		}
		c.writeOf[s.value] = id
	}
	return true
}

// observe returns the write of a value that was read, or none. If its outcome was unknown, it is now known to have committed.
func (c *check) observe(value history.Value) int32 {
	write, written := c.writeOf[value]
	if !written {
		return none
	}
	if txn := c.txnOf(write); !c.committed[txn] && !c.failed(write) {
		c.committed[txn] = true
	}
	return write
}

// report notes an anomaly. Only if the result will show it is tell asked for the words.
func (c *check) report(anomaly levels.Anomaly, tell func(*story)) {
	c.found |= 1 << anomaly
	if c.forbidden.Has(anomaly) && len(c.witnesses[anomaly]) < examples {
		s := &story{check: c}
		tell(s)
		c.witnesses[anomaly] = append(c.witnesses[anomaly], s.violation(anomaly.String()))
	}
}
