package agent

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"net"
	"time"

	"github.com/faultline/faultline/internal/backends/stdio"
)

const maxFrameBytes = 16 << 20

// Dial opens a TCP connection from the host itself, so that no fault between
// nodes touches it.
func (c *Client) Dial(ctx context.Context, address string) (net.Conn, error) {
	stream, _, err := c.openStream(ctx, request{Dial: address})
	if err != nil {
		return nil, err
	}
	return socketStream{stream}, nil
}

// Run runs a command on the host, and returns its standard output. It is killed
// when ctx ends. Its error has the end of what it printed.
func (c *Client) Run(ctx context.Context, command Process) (string, error) {
	stream, a, err := c.openStream(ctx, request{Run: command})
	if err == nil {
		stream.Close()
	}
	return a.Text, err
}

// CommandError is the failure of a command that printed something.
type CommandError struct {
	// Failure names the command and says how it ended.
	Failure string
	// Printed is the latter part of its standard output and standard error.
	Printed string
}

func (e *CommandError) Error() string {
	var tail stdio.Tail
	_, _ = io.WriteString(&tail, e.Printed)
	return e.Failure + ", having printed:\n" + tail.String()
}

// openStream sends a request on a new stream, and waits for its answer.
func (c *Client) openStream(ctx context.Context, r request) (net.Conn, answer, error) {
	stream, err := c.session.Open()
	if err != nil {
		return nil, answer{}, err
	}
	stop := context.AfterFunc(ctx, func() { socketStream{stream}.Close() })
	var a answer
	if err = writeFrame(stream, r); err == nil {
		if err = readFrame(stream, &a); err == nil {
			err = a.error()
		}
	}
	if !stop() {
		return nil, answer{}, context.Cause(ctx)
	}
	if err != nil {
		stream.Close()
	}
	return stream, a, err
}

// A socketStream closes as a socket does: a read that is waiting ends at once.
// A plain yamux stream would go on waiting until the other end closed too.
type socketStream struct{ net.Conn }

func (c socketStream) Close() error {
	_ = c.SetDeadline(time.Unix(1, 0))
	return c.Conn.Close()
}

// writeFrame and readFrame pass one value with its length in front, so that
// the reader takes none of the bytes that follow it.
func writeFrame(w io.Writer, value any) error {
	data, err := json.Marshal(value)
	if err == nil {
		_, err = w.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(data))), data...))
	}
	return err
}

func readFrame(r io.Reader, value any) error {
	var size uint32
	if err := binary.Read(r, binary.BigEndian, &size); err != nil {
		return err
	}
	if size > maxFrameBytes {
		return errors.New("the agent's message is too long")
	}
	data := make([]byte, size)
	if _, err := io.ReadFull(r, data); err != nil {
		return err
	}
	return json.Unmarshal(data, value)
}

// Splice copies both ways between two connections until either ends, then closes both.
func Splice(a, b net.Conn) {
	pass := func(to, from net.Conn) {
		_, _ = io.Copy(to, from)
		a.Close()
		b.Close()
	}
	go pass(a, b)
	pass(b, a)
}
