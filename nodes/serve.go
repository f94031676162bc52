package nodes

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"reflect"
	"strconv"
	"time"

	"github.com/faultline/faultline/internal/wire"
)

const (
	// tick is how often a process looks at a clock that may have jumped, and
	// notices whether the machine has kept it from running.
	tick = 10 * time.Millisecond
	// leastStall is above the lateness of an ordinary wake-up.
	leastStall = 2 * time.Millisecond
)

// Serve runs one node as a real process that speaks JSON lines, until in ends or
// the node halts. A program whose main calls it with os.Stdin and os.Stdout can be
// given to `faultline run --bin`.
func Serve(system System, in io.Reader, out io.Writer) error {
	p, err := newProcess(system, out)
	if err != nil {
		return err
	}
	defer p.store.closeLog()
	lines, done := make(chan []byte, 1024), make(chan struct{})
	defer close(done)
	var readErr error
	go func() {
		defer close(lines)
		readErr = readLines(in, lines, done)
	}()

	timer := time.NewTimer(0)
	for p.err == nil && !p.halted {
		wait := p.untilDue()
		expected := time.Now().Add(wait)
		timer.Reset(wait)
		select {
		case line, open := <-lines:
			if !open {
				return errors.Join(readErr, p.out.Flush())
			}
			p.handle(line)
		case finishSync := <-p.synced:
			finishSync()
		case <-timer.C:
		}
		// Messages go first: one that came in time must not lose to its timeout.
		for waiting := len(lines); waiting > 0; waiting-- {
			p.handle(<-lines)
		}
		p.runDue()
		if late := time.Since(expected); late > leastStall && p.node != nil {
			p.notify(wire.Notice{Type: wire.StallNotice, Nanos: int64(late)})
		}
		p.fail(p.out.Flush())
	}
	return p.err
}

func newProcess(system System, out io.Writer) (*process, error) {
	p := &process{
		system: system, config: Config{Bug: os.Getenv(wire.EnvBug)}, dialect: wire.Dialect(os.Getenv(wire.EnvWorkload)),
		out: bufio.NewWriterSize(out, 64<<10), types: map[string]reflect.Type{}, synced: make(chan func(), 1),
		started: time.Now(), epoch: time.Now().UnixNano(), rand: rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())),
	}
	for _, message := range system.Messages {
		p.types[message.Type()] = reflect.TypeOf(message)
	}
	if epoch, err := strconv.ParseInt(os.Getenv(wire.EnvEpoch), 10, 64); err == nil {
		p.epoch = epoch
	}
	if params := os.Getenv(wire.EnvParams); params != "" {
		if err := json.Unmarshal([]byte(params), &p.config.Params); err != nil {
			return nil, fmt.Errorf("%s: %w", wire.EnvParams, err)
		}
	}
	var err error
	p.store, err = openStore(os.Getenv(wire.EnvDataDir), os.Getenv(wire.EnvDiskFaults) != "")
	return p, err
}

func readLines(in io.Reader, lines chan<- []byte, done <-chan struct{}) error {
	reader := bufio.NewReaderSize(in, 64<<10)
	for {
		line, err := reader.ReadBytes('\n')
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		select {
		case lines <- line:
		case <-done:
			return nil
		}
	}
}

// peerBody is the body of a message between nodes.
type peerBody[T any] struct {
	Type string `json:"type"`
	Data T      `json:"data"`
}

func (p *process) handle(line []byte) {
	var envelope wire.Envelope
	err := json.Unmarshal(line, &envelope)
	switch {
	case err != nil || p.halted:
	case p.node == nil && !wire.IsClient(envelope.Src):
		p.early = append(p.early, line)
	case p.node == nil:
		err = p.start(envelope)
	case wire.IsClient(envelope.Src):
		var op wire.Operation
		if op, err = p.dialect.ParseRequest(envelope.Body); err == nil {
			p.node.Request(Call{Client: envelope.Src, ID: op.MsgID, F: op.F, Key: op.Key, Value: op.Value})
		}
	default:
		err = p.receive(envelope)
	}
	if err != nil {
		p.fail(fmt.Errorf("reading %.200q: %w", line, err))
	}
}

func (p *process) start(envelope wire.Envelope) error {
	if err := json.Unmarshal(envelope.Body, &p.init); err != nil || p.init.Type != "init" {
		return errors.Join(errors.New("the first request must be init"), err)
	}
	// The answer comes first, so that the history shows the start before what Start reports.
	p.write(envelope.Src, fmt.Appendf(nil, `{"type":"init_ok","in_reply_to":%d}`, p.init.MsgID))
	p.node = p.system.New(p.config)
	p.node.Start(p)
	for _, line := range p.early {
		p.handle(line)
	}
	p.early = nil
	return nil
}

func (p *process) receive(envelope wire.Envelope) error {
	var body peerBody[json.RawMessage]
	if err := json.Unmarshal(envelope.Body, &body); err != nil {
		return err
	}
	messageType, known := p.types[body.Type]
	if !known {
		return fmt.Errorf("System.Messages holds no message of the type %q", body.Type)
	}
	message := reflect.New(messageType)
	if err := json.Unmarshal(body.Data, message.Interface()); err != nil {
		return err
	}
	p.node.Receive(envelope.Src, message.Elem().Interface().(Message))
	return nil
}
