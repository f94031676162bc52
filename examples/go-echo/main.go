// Command go-echo is a node for the echo workload, written with package nodes.
//
//	go build ./examples/go-echo
//	faultline run --bin ./go-echo --workload echo
package main

import (
	"log"
	"os"

	"github.com/faultline/faultline/nodes"
)

type echo struct{ env nodes.Env }

func (e *echo) Start(env nodes.Env)           { e.env = env }
func (e *echo) Receive(string, nodes.Message) {}
func (e *echo) Request(call nodes.Call)       { e.env.Reply(call, call.Value) }

func main() {
	system := nodes.System{Name: "echo", New: func(nodes.Config) nodes.Node { return &echo{} }}
	if err := nodes.Serve(system, os.Stdin, os.Stdout); err != nil {
		log.Fatal(err)
	}
}
