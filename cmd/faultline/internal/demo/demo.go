// Package demo shows a new user one passing run and one that catches a bug.
package demo

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/backends/local"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nodes/quorum"
	"github.com/faultline/faultline/internal/reports/terminal"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

// Show makes both runs in folders under parent, or under runs/ if that is empty.
// It reports whether the first was valid and the second invalid.
func Show(ctx context.Context, out terminal.Printer, parent string, execute execute.Executor) (asExpected bool, err error) {
	test := spec.Test{
		System: quorum.System.Name, On: spec.OnLocal, Seed: new(resolve.RandomSeed()), Faults: spec.Faults{nemesis.Partition},
		Nodes: 5, Clients: 20, Rate: 100, Duration: text.Duration(5 * time.Second), Settle: text.Duration(200 * time.Millisecond),
		// Each of these cuts some replica off from every write.
		Params: map[string]string{"partition-shapes": "one,majority"},
	}
	nodes := "five real processes, each in a network namespace of its own"
	if problem := local.Probe(ctx, ""); problem != nil {
		out.Linef("Real processes cannot be partitioned here: %v\nThe demo runs on sim instead.\n", problem)
		test.On, nodes = spec.OnSim, "five simulated nodes"
	}
	if parent == "" && os.MkdirAll(store.RunsDir, 0o755) != nil {
		if parent, err = os.MkdirTemp("", "faultline-demo-"); err != nil {
			return false, err
		}
	}
	d := demo{ctx: ctx, out: out, parent: cmp.Or(parent, store.RunsDir), execute: execute}

	out.Linef("1. A correct quorum register: %s.\n   Clients read and write while the network is partitioned and healed.\n", nodes)
	if asExpected, err = d.run(test, checkers.Valid); !asExpected {
		return false, err
	}
	test.Bug = quorum.ReadOne
	out.Linef("\n2. The same, with a planted bug: a node answers reads from its own replica, without asking a majority.\n")
	if asExpected, err = d.run(test, checkers.Invalid); !asExpected {
		return false, err
	}
	out.Linef(`
The bug: a node that has missed a write, as one that is cut off does, still answers
reads. A client there sees an old value after a newer write has been acknowledged.
Open the report to see it, or cut the run down with: %s`, text.ShellWords("faultline", "shrink", d.lastDir))
	return true, nil
}

type demo struct {
	ctx             context.Context
	out             terminal.Printer
	parent, lastDir string
	execute         execute.Executor
}

func (d *demo) run(test spec.Test, expected checkers.Verdict) (bool, error) {
	plan, err := resolve.Resolve(test)
	if err != nil {
		return false, err
	}
	if d.lastDir, err = store.New(d.parent, "demo-"+cmp.Or(test.Bug, "correct")); err != nil {
		return false, fmt.Errorf("making a run folder: %w", err)
	}
	record, err := d.execute(d.ctx, plan, execute.Options{Dir: d.lastDir})
	if err != nil {
		return false, err
	}
	record.Violations = record.Violations[:min(1, len(record.Violations))]
	if d.out.Run(record.Run, record.History); record.Verdict != expected && !record.Interrupted {
		d.out.Linef("The demo expected this run to be %s.", expected)
	}
	return record.Verdict == expected, nil
}
