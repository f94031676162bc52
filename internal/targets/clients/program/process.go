package program

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os/exec"
	"sync"
	"sync/atomic"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/backends/subprocess"
	"github.com/faultline/faultline/internal/targets/clients/client"
	"github.com/faultline/faultline/internal/targets/clients/roaming"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/internal/wire"
	"github.com/faultline/faultline/workloads"
)

var errProgramEnded = errors.New("the client program ended without an answer")

// A message is a request or a reply, spelled like a line of the history.
type message struct {
	ID    int64           `json:"id"`
	Type  string          `json:"type"`
	F     string          `json:"f"`
	Key   history.Value   `json:"key"`
	Value history.Value   `json:"value"`
	Error json.RawMessage `json:"error,omitempty"`
}

// A child is one running client program, with one user at a time.
type child struct {
	target    client.Target
	cmd       *exec.Cmd
	tree      *subprocess.Process
	killed    sync.Once
	lastID    int64
	owesReply bool

	// awaited is the id of the request that has no reply yet, or 0.
	awaited atomic.Int64
	replies chan message
	// mute closes when the program's output ends.
	mute chan struct{}
}

func startProgram(config *Settings, target client.Target) (p *child, err error) {
	p = &child{target: target, cmd: exec.Command(string(config.Bin)), replies: make(chan message, 1), mute: make(chan struct{})}
	for _, argument := range config.Args {
		p.cmd.Args = append(p.cmd.Args, string(argument))
	}
	start := func(cmd *exec.Cmd) (err error) {
		p.tree, err = subprocess.Start(cmd, p.listen, p.log)
		return err
	}
	if config.Roam {
		return p, roaming.Start(p.cmd, target.Values.Members, p.reach, start)
	}
	return p, start(p.cmd)
}

// reach connects a roaming program to a node, and to nothing else.
func (p *child) reach(ctx context.Context, address string) (net.Conn, error) {
	if host, _, _ := net.SplitHostPort(address); p.target.NameAt(host) == "" {
		p.log([]byte("refused a connection to " + address + ", which is no node's address"))
		return nil, net.ErrClosed
	}
	return p.target.Reach(ctx, address)
}

func (p *child) log(line []byte) { p.target.Log("[client] " + string(line)) }

func (p *child) listen(stdout io.Reader) {
	defer close(p.mute)
	stdio.ReadLines(stdout, nil, p.target.Complain, func(line []byte) {
		var reply message
		err := json.Unmarshal(line, &reply)
		_, known := client.Outcomes[reply.Type]
		if err == nil && known && reply.ID != 0 && p.awaited.CompareAndSwap(reply.ID, 0) {
			p.replies <- reply
			return
		}
		p.log(line)
		p.target.Complain(stdio.Problem{Kind: stdio.StrayReply, Text: fmt.Sprintf(
			"printed `%s`, which was ignored: a reply is one line of JSON with the open request's \"id\", and the \"type\" ok, fail or info",
			text.Printable(client.Quote(string(line[:min(len(line), 2*client.QuotedBytes)]))))})
	})
}

func (p *child) ask(ctx context.Context, op workloads.Op) (wire.Answer, error) {
	p.lastID++
	p.owesReply = true
	p.awaited.Store(p.lastID)
	request, _ := json.Marshal(message{ID: p.lastID, Type: "invoke", F: op.F, Key: op.Key, Value: op.Value}) // plain values
	_, _ = p.tree.Input.Write(append(request, '\n'))                                                         // a program that has gone falls mute
	return p.await(ctx)
}

func (p *child) await(ctx context.Context) (wire.Answer, error) {
	var reply message
	select {
	case reply = <-p.replies:
	case <-ctx.Done():
		return wire.Answer{}, ctx.Err()
	case <-p.mute:
		if len(p.replies) == 0 {
			p.kill()
			return wire.Answer{}, fmt.Errorf("%w (%s)", errProgramEnded, p.cmd.ProcessState)
		}
		reply = <-p.replies
	}
	if p.owesReply = false; reply.Type == "ok" {
		return client.OK(reply.Value), nil
	}
	why := string(reply.Error)
	_ = json.Unmarshal(reply.Error, &why) // anything but a string stays as it is
	return wire.Answer{Outcome: client.Outcomes[reply.Type], Error: client.Quote(why)}, nil
}

func (p *child) running() bool {
	select {
	case <-p.mute:
		return false
	default:
		return true
	}
}

func (p *child) ending() string { return stdio.Ending(p.tree.Tail.String()) }

func (p *child) kill() { p.killed.Do(p.tree.Kill) }
