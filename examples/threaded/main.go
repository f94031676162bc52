// Command threaded is the broadcast node of node.py, in plain Go.
//
//	go build ./examples/threaded
//	faultline run --bin ./threaded --workload broadcast --nodes 3 --on exact --faults partition,crash
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"
)

type envelope struct {
	Src  string `json:"src"`
	Dest string `json:"dest"`
	Body body   `json:"body"`
}

type body struct {
	Type      string   `json:"type"`
	ID        *int     `json:"msg_id,omitempty"`
	InReplyTo *int     `json:"in_reply_to,omitempty"`
	Nodes     []string `json:"node_ids,omitempty"`
	Message   int      `json:"message,omitempty"`
	Messages  []int    `json:"messages,omitzero"`
}

// A set holds messages, each with the number of times that it has been sent.
type set map[int]int

func (s set) list() []int { return slices.AppendSeq([]int{}, maps.Keys(s)) }

type node struct {
	name  string
	saved *os.File

	mu             sync.Mutex
	messages       set
	unacknowledged map[string]set
}

func main() {
	log.SetFlags(log.Lmicroseconds)
	saved, err := os.OpenFile(filepath.Join(os.Getenv("FAULTLINE_DATA_DIR"), "messages"), os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		log.Fatal(err)
	}
	n := &node{name: os.Getenv("FAULTLINE_NODE"), saved: saved, messages: set{}, unacknowledged: map[string]set{}}
	for old, message := json.NewDecoder(saved), 0; old.Decode(&message) == nil; {
		n.messages[message] = 0
	}
	for input := json.NewDecoder(os.Stdin); ; {
		var request envelope
		if input.Decode(&request) != nil {
			return
		}
		go n.handle(request.Src, request.Body)
	}
}

func (n *node) send(dest string, b body) {
	if err := json.NewEncoder(os.Stdout).Encode(envelope{n.name, dest, b}); err != nil {
		log.Fatal(err)
	}
}

func (n *node) gossip(peer string) {
	for {
		time.Sleep(100*time.Millisecond + rand.N(200*time.Millisecond))
		n.mu.Lock()
		pending := n.unacknowledged[peer]
		for message := range pending {
			if pending[message]++; pending[message] > 3 && slices.Contains(os.Args[1:], "faulty") {
				delete(pending, message)
			}
		}
		if len(pending) > 0 {
			n.send(peer, body{Type: "gossip", Messages: pending.list()})
		}
		n.mu.Unlock()
	}
}

func (n *node) learn(heard ...int) {
	for _, message := range heard {
		if _, known := n.messages[message]; known {
			continue
		}
		if _, err := fmt.Fprintln(n.saved, message); err != nil {
			log.Fatal(err)
		}
		log.Println("learned", message)
		n.messages[message] = 0
		for _, pending := range n.unacknowledged {
			pending[message] = 0
		}
	}
}

func (n *node) handle(source string, b body) {
	n.mu.Lock()
	defer n.mu.Unlock()
	reply := body{Type: b.Type + "_ok", InReplyTo: b.ID}
	switch b.Type {
	case "init":
		for _, peer := range slices.DeleteFunc(b.Nodes, func(name string) bool { return name == n.name }) {
			n.unacknowledged[peer] = maps.Clone(n.messages)
			go n.gossip(peer)
		}
	case "broadcast":
		n.learn(b.Message)
	case "read":
		reply.Messages = n.messages.list()
	case "gossip":
		n.learn(b.Messages...)
		n.send(source, body{Type: "heard", Messages: b.Messages})
	case "heard":
		for _, message := range b.Messages {
			delete(n.unacknowledged[source], message)
		}
	}
	if b.ID != nil {
		n.send(source, reply)
	}
}
