package clients

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os/exec"
	"sync"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/harness/agent"
	"github.com/faultline/faultline/internal/harness/spec"
	"github.com/faultline/faultline/internal/harness/stdio"
	"github.com/faultline/faultline/internal/harness/subprocess"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/internal/wire"
	"github.com/faultline/faultline/workloads"
)

// programPatience is how long a client program may take to start and to answer open.
const programPatience = 30 * time.Second

// programProtocol runs one process for each session, on the controller, where no
// fault on the node can touch it. A port there leads to the server's.
type programProtocol struct {
	spec.ProgramClient
	target Target
	net.Listener
}

// A programLine is a request or a reply, spelled like a line of the history.
type programLine struct {
	ID    int             `json:"id"`
	Type  string          `json:"type"`
	F     string          `json:"f"`
	Key   history.Value   `json:"key"`
	Value history.Value   `json:"value"`
	Error json.RawMessage `json:"error,omitempty"`
}

func newProgram(config spec.ProgramClient, target Target) (protocol, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	p := &programProtocol{config, target, listener}
	go p.forward()
	return p, nil
}

func (p *programProtocol) forward() {
	for {
		near, err := p.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(10 * time.Millisecond) // out of descriptors, most likely
			continue
		}
		go func() {
			if far, err := p.target.Dial(context.Background(), p.target.address(p.Port)); err == nil {
				agent.Splice(near, far)
			}
			near.Close()
		}()
	}
}

func (p *programProtocol) openPatience() time.Duration { return programPatience }

func (p *programProtocol) open(ctx context.Context) (session, error) {
	// The forwarded port accepts any connection, so only this can tell that the server does not.
	conn, err := p.target.Dial(ctx, p.target.address(p.Port))
	if err != nil {
		return nil, err
	}
	conn.Close()
	s := &programSession{target: p.target, cmd: exec.Command(string(p.Bin), p.Args...), replies: make(chan programLine, 1), mute: make(chan struct{})}
	s.process, err = subprocess.Start(s.cmd, s.listen, s.log)
	if err != nil {
		return nil, Mistake{fmt.Errorf("cannot run the client program: %w", err)}
	}
	answer, err := s.do(ctx, workloads.Op{F: "open", Value: history.Of(map[string]any{
		"node": p.target.Values.Self.Name, "host": "127.0.0.1", "port": p.Addr().(*net.TCPAddr).Port,
	})})
	switch {
	case errors.Is(err, errProgramEnded):
		err = fmt.Errorf("%w. %s", err, stdio.Ending(s.process.Tail.String()))
	case err != nil:
		err = fmt.Errorf("the client program did not answer open; does it flush its output after each line? (%w)", err)
	case answer.Outcome != history.OK:
		err = fmt.Errorf("the client program could not connect: %s", answer.Error)
	default:
		return s, nil
	}
	s.close()
	return nil, err
}

// probe gives up at once on a program that cannot even start.
func (p *programProtocol) probe(ctx context.Context) error {
	s, err := p.open(ctx)
	if errors.Is(err, errProgramEnded) {
		return Mistake{fmt.Errorf("%w\nA client program that cannot connect yet must answer open with the type fail", err)}
	}
	if err == nil {
		s.close()
	}
	return err
}

var errProgramEnded = errors.New("the client program ended without an answer")

type programSession struct {
	target  Target
	cmd     *exec.Cmd
	process *subprocess.Process
	replies chan programLine
	// mute closes when the program's output ends.
	mute   chan struct{}
	killed sync.Once
	spent  bool

	mu sync.Mutex
	// awaited is the id of the request that has no reply yet, or 0.
	awaited, last int
}

func (s *programSession) log(line []byte) { s.target.Log("[client] " + string(line)) }

func (s *programSession) listen(stdout io.Reader) {
	defer close(s.mute)
	stdio.ReadLines(stdout, nil, s.target.Complain, func(line []byte) {
		var reply programLine
		err := json.Unmarshal(line, &reply)
		_, known := outcomes[spec.Outcome(reply.Type)]
		s.mu.Lock()
		defer s.mu.Unlock()
		if err == nil && known && reply.ID == s.awaited && reply.ID != 0 {
			s.awaited = 0
			s.replies <- reply
			return
		}
		s.log(line)
		s.target.Complain(stdio.Problem{Kind: stdio.StrayReply, Text: fmt.Sprintf(
			"printed `%s`, which was ignored: a reply is one line of JSON with the open request's \"id\", and the \"type\" ok, fail or info",
			text.Printable(quote(string(line[:min(len(line), 2*quotedBytes)]))))})
	})
}

func (s *programSession) do(ctx context.Context, op workloads.Op) (wire.Answer, error) {
	s.mu.Lock()
	s.last++
	s.awaited = s.last
	request, _ := json.Marshal(programLine{ID: s.last, Type: "invoke", F: op.F, Key: op.Key, Value: op.Value}) // plain values
	s.mu.Unlock()
	_, _ = s.process.Input.Write(append(request, '\n')) // a program that has gone falls mute
	select {
	case reply := <-s.replies:
		s.spent = reply.Type == "info" // its connection may be in any state
		return reply.answer(), nil
	case <-ctx.Done():
		return wire.Answer{}, ctx.Err()
	case <-s.mute:
	}
	if len(s.replies) > 0 {
		return (<-s.replies).answer(), nil
	}
	s.close()
	if op.F != "open" {
		s.target.Complain(stdio.Problem{Kind: stdio.EndedEarly, Text: fmt.Sprintf("ended (%s) in the middle of a %s, which counts as info. %s",
			s.cmd.ProcessState, op.F, stdio.Ending(s.process.Tail.String()))})
	}
	return wire.Answer{}, fmt.Errorf("%w (%s)", errProgramEnded, s.cmd.ProcessState)
}

func (l programLine) answer() wire.Answer {
	why := string(l.Error)
	_ = json.Unmarshal(l.Error, &why) // anything but a string stays as it is
	if l.Type == "ok" {
		return ok(l.Value)
	}
	return wire.Answer{Outcome: outcomes[spec.Outcome(l.Type)], Error: quote(why)}
}

func (s *programSession) alive() bool {
	select {
	case <-s.mute:
		return false
	default:
		return !s.spent
	}
}

func (s *programSession) close() { s.killed.Do(s.process.Kill) }
