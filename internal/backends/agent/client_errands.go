package agent

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"net"
	"time"
)

const maxErrandBytes = 16 << 20

// Dial opens a TCP connection from the host itself, so that no fault between
// nodes touches it.
func (c *Client) Dial(ctx context.Context, address string) (net.Conn, error) {
	stream, _, err := c.sendErrand(ctx, errand{Dial: address})
	if err != nil {
		return nil, err
	}
	return carried{stream}, nil
}

// Run runs a command on the host, and returns its standard output. It is killed
// when ctx ends. Its error has the end of what it printed.
func (c *Client) Run(ctx context.Context, command Process) (string, error) {
	stream, a, err := c.sendErrand(ctx, errand{Run: command})
	if err == nil {
		stream.Close()
	}
	return a.Text, err
}

func (c *Client) sendErrand(ctx context.Context, e errand) (net.Conn, answer, error) {
	stream, err := c.session.Open()
	if err != nil {
		return nil, answer{}, err
	}
	stop := context.AfterFunc(ctx, func() { carried{stream}.Close() })
	var a answer
	if err = writeSized(stream, e); err == nil {
		if err = readSized(stream, &a); err == nil {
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

// carried is a stream whose Close also ends a read, as a socket's does.
type carried struct{ net.Conn }

func (c carried) Close() error {
	_ = c.SetDeadline(time.Unix(1, 0))
	return c.Conn.Close()
}

// writeSized and readSized frame one value, and leave the rest of the stream alone.
func writeSized(w io.Writer, value any) error {
	data, err := json.Marshal(value)
	if err == nil {
		_, err = w.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(data))), data...))
	}
	return err
}

func readSized(r io.Reader, value any) error {
	var size uint32
	if err := binary.Read(r, binary.BigEndian, &size); err != nil {
		return err
	}
	if size > maxErrandBytes {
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
