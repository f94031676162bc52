package nemesis_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/harness"
	"github.com/faultline/faultline/nemesis"
	"github.com/faultline/faultline/nodes"
)

// generator hands out ids from a counter that it saves.
type generator struct {
	env   nodes.Env
	count int64
}

func (g *generator) Start(env nodes.Env) {
	g.env = env
	g.count, _ = env.Load("count").Int()
}

func (g *generator) Receive(string, nodes.Message) {}

func (g *generator) Request(call nodes.Call) {
	g.count++
	g.env.Save("count", history.Int(g.count))
	g.env.Reply(call, history.Text(fmt.Sprint(g.env.ID(), "-", g.count)))
}

var generators = nodes.System{Name: "generator", New: func(nodes.Config) nodes.Node { return &generator{} }}

// Your own node, under faults that you chose.
func ExampleSchedule() {
	outcome, err := harness.Run(context.Background(), harness.Test{
		System: generators, Workload: "unique-ids", Nodes: 3, Seeds: 5,
		Schedule: nemesis.Schedule{
			{Kind: nemesis.Crash, At: time.Second, For: 500 * time.Millisecond, Nodes: []string{"n2"}},
			{Kind: nemesis.Crash, After: "restart", For: time.Millisecond},
		},
	})
	fmt.Println(outcome.Valid, err)
	// Output: 5 <nil>
}

// The faults that a seed plans.
func ExampleSchedule_planned() {
	schedule, err := harness.Schedule(harness.Test{Builtin: "quorum", Faults: []string{"pause"}, Params: map[string]string{"fault-interval": "1s"}}, 1)
	if err != nil {
		log.Fatal(err)
	}
	for _, fault := range schedule {
		fmt.Println(fault)
	}
	// Output:
	// at 1.848s for 516ms: pause (all)
	// at 4.067s for 1.108s: pause (one) n5
	// at 6.328s for 1.003s: pause (majority) n3 n4 n5
	// at 9.015s for 1.138s: pause (minority) n1 n4
}

// A fault of your own: the node comes back from an empty backup. The failure is shrunk to one such fault.
func ExampleCustom() {
	restore := nemesis.Custom{Kind: "restore", Restart: true, Start: func(victim nemesis.Victim) error {
		victim.Save("count", history.Null)
		return nil
	}}
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	outcome, err := harness.Run(context.Background(), harness.Test{
		System: generators, Workload: "unique-ids", CustomFaults: []nemesis.Custom{restore}, Shrink: true, Dir: dir,
	})
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	shrunk := outcome.Failure.Shrunk
	fmt.Println(shrunk.Result.Violations[0].Property, "after", len(shrunk.Schedule), shrunk.Schedule[0].Kind)
	// Output: duplicate-id after 1 restore
}
