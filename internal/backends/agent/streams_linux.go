package agent

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/hashicorp/yamux"

	"github.com/faultline/faultline/internal/text"
)

const (
	maxOutputBytes = 1 << 20
	// quotedCommandBytes keeps a long script from burying the reason why it failed.
	quotedCommandBytes = 160
	// outputPatience is how long a command's children may keep its output open.
	outputPatience = 500 * time.Millisecond
)

func (a *agent) acceptStreams(session *yamux.Session) {
	for {
		stream, err := session.Accept()
		if err != nil {
			return
		}
		go a.serveStream(socketStream{stream})
	}
}

func (a *agent) serveStream(stream net.Conn) {
	defer stream.Close()
	var r request
	if readFrame(stream, &r) != nil {
		return
	}
	if r.Dial != "" {
		conn, err := net.DialTimeout("tcp", r.Dial, patience)
		if err != nil {
			_ = writeFrame(stream, answer{Err: err.Error()})
			return
		}
		_ = writeFrame(stream, answer{}) // a failure ends the splice too
		Splice(stream, conn)
		return
	}
	if r.Aim.Moment != "" {
		_ = writeFrame(stream, answer{Text: a.aim(r.Aim).Encode()}) // the controller may have stopped waiting
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		_, _ = io.Copy(io.Discard, stream)
		cancel()
	}()
	var reply answer
	var err error
	if reply.Text, err = a.run(ctx, r.Run); err != nil {
		reply.Err = err.Error()
		if failed, ok := errors.AsType[*CommandError](err); ok {
			reply.Err, reply.Printed = failed.Failure, failed.Printed
		}
	}
	_ = writeFrame(stream, reply) // the controller may have stopped waiting
}

// run runs a command to its end, and returns its standard output. Clock faults do
// not touch it. If it has a name, its output also goes to the log.
func (a *agent) run(ctx context.Context, process Process) (string, error) {
	cmd, err := a.command(process)
	if err != nil {
		return "", err
	}
	stdout, err := capture()
	if err != nil {
		return "", err
	}
	stderr, err := capture()
	if err != nil {
		stdout.finish()
		return "", err
	}
	cmd.Stdout, cmd.Stderr = stdout.end, stderr.end
	pid, exit, err := a.tree.start(cmd)
	if err != nil {
		err = cannotRun(process, err)
	} else {
		stop := context.AfterFunc(ctx, func() { a.tree.killGroup(pid) })
		if status := <-exit; !stop() {
			err = fmt.Errorf("`%s` was killed: %w", text.Shorten(text.ShellWords(process.Argv...), quotedCommandBytes), context.Cause(ctx))
		} else if status != 0 {
			err = fmt.Errorf("`%s` %s", text.Shorten(text.ShellWords(process.Argv...), quotedCommandBytes), describeExit(status))
		}
	}
	output := stdout.finish()
	all := append(bytes.Clone(output), stderr.finish()...)
	if process.Name != "" && len(all) > 0 {
		a.log.write(process.Name, all)
	}
	if err != nil && len(bytes.TrimSpace(all)) > 0 {
		err = &CommandError{err.Error(), string(all[max(0, len(all)-recentLogBytes):])}
	}
	return string(output), err
}

// A captured output is read for as long as anything writes to it, so that a
// daemon that a command leaves behind meets no broken pipe.
type captured struct {
	source, end *os.File
	output      chan []byte
}

func capture() (*captured, error) {
	source, end, err := outputPipe()
	if err != nil {
		return nil, err
	}
	c := &captured{source, end, make(chan []byte, 1)}
	go func() {
		defer source.Close()
		output, err := io.ReadAll(io.LimitReader(source, maxOutputBytes))
		c.output <- output
		if err == nil {
			_, err = io.Copy(io.Discard, source)
		}
		if errors.Is(err, os.ErrDeadlineExceeded) && source.SetReadDeadline(time.Time{}) == nil {
			_, _ = io.Copy(io.Discard, source)
		}
	}()
	return c, nil
}

func (c *captured) finish() []byte {
	c.end.Close()
	_ = c.source.SetReadDeadline(time.Now().Add(outputPatience)) // it fails once all has been read
	return <-c.output
}
