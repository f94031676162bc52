package harness_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/harness"
	"github.com/faultline/faultline/nodes"
	"github.com/faultline/faultline/workloads"
)

// generator hands out ids. It forgets its counter in a crash, unless it is durable.
type generator struct {
	env     nodes.Env
	durable bool
	count   int64
}

func (g *generator) Start(env nodes.Env) {
	g.env = env
	g.count, _ = env.Load("count").Int()
}

func (g *generator) Receive(string, nodes.Message) {}

func (g *generator) Request(call nodes.Call) {
	if g.count++; g.durable {
		g.env.Save("count", history.Int(g.count))
	}
	g.env.Reply(call, history.Text(fmt.Sprint(g.env.ID(), "-", g.count)))
}

var generators = nodes.System{
	Name: "generator",
	New:  func(config nodes.Config) nodes.Node { return &generator{durable: config.Bug != "forgets"} },
}

// Your own node, under a built-in workload and its model. In a test, use
// harness.Check(t, test), which fails with the seed and the report's path.
func ExampleRun_node() {
	test := harness.Test{System: generators, Workload: "unique-ids", Faults: []string{"crash"}, Seeds: 20}
	outcome, err := harness.Run(context.Background(), test)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(outcome.Valid, "seeds are valid")

	test.Bug = "forgets"
	if outcome, err = harness.Run(context.Background(), test); err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(filepath.Dir(outcome.Failure.Report))
	fmt.Println("seed", outcome.Failure.Seed, "is", outcome.Failure.Result.Verdict, "and explained in", filepath.Base(outcome.Failure.Report))
	// Output:
	// 20 seeds are valid
	// seed 1 is invalid and explained in report.html
}

// mostlyReads writes on one turn in ten.
type mostlyReads struct{}

func (mostlyReads) Next(cluster workloads.Cluster, turn workloads.Turn) (workloads.Op, bool) {
	if cluster.Rand().IntN(10) == 0 {
		return workloads.Op{F: "write", Value: history.Int(int64(turn.Number))}, true
	}
	return workloads.Op{F: "read", Returns: true}, true
}

// Your own workload, against a built-in system and a built-in model.
func ExampleRun_workload() {
	outcome, err := harness.Run(context.Background(), harness.Test{
		Builtin: "quorum", NewWorkload: func() workloads.Workload { return mostlyReads{} }, Model: "register", Seeds: 10,
	})
	fmt.Println(outcome.Valid, outcome.Failure, err)
	// Output: 10 <nil> <nil>
}

func noWriteIsRefused(_ context.Context, ops []history.Op) (checkers.Result, error) {
	for _, op := range ops {
		if op.F == "write" && op.Type == history.Fail {
			violation := checkers.Violation{Property: "writable", Message: op.Node + " refused a write.", Witness: []int{op.Index}}
			return checkers.Result{Verdict: checkers.Invalid, Violations: []checkers.Violation{violation}}, nil
		}
	}
	return checkers.Result{Verdict: checkers.Valid}, nil
}

// Your own checker. A quorum register cannot take every write while the network is cut.
func ExampleRun_checker() {
	outcome, err := harness.Run(context.Background(), harness.Test{Builtin: "quorum", Faults: []string{"partition"}, Checker: noWriteIsRefused})
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(filepath.Dir(outcome.Failure.Report))
	fmt.Println(outcome.Failure.Result.Violations[0].Property)
	// Output: writable
}
