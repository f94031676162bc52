// Package ids tests a node of its own. Copy this file into any module.
package ids

import (
	"fmt"
	"testing"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/harness"
	"github.com/faultline/faultline/nodes"
)

// node hands out ids, and stores its counter only once for each block of them.
type node struct {
	env            nodes.Env
	next, reserved int64
}

func (n *node) Start(env nodes.Env) {
	n.env = env
	n.reserved, _ = env.Load("reserved").Int()
	n.next = n.reserved
}

func (n *node) Receive(string, nodes.Message) {}

func (n *node) Request(call nodes.Call) {
	if n.next == n.reserved {
		n.reserved += 100
		n.env.Save("reserved", history.Int(n.reserved)) // remove this line to see a failure
	}
	n.next++
	n.env.Reply(call, history.Text(fmt.Sprint(n.env.ID(), "-", n.next)))
}

func TestIDsAreUnique(t *testing.T) {
	harness.Check(t, harness.Test{
		System:   nodes.System{Name: "ids", New: func(nodes.Config) nodes.Node { return &node{} }},
		Workload: "unique-ids",
		Faults:   []string{"crash", "pause"},
	})
}
