// Package tunnel makes a connection of a program's standard input and output.
package tunnel

import (
	"fmt"
	"io"
	"net"
	"os/exec"
	"time"

	"github.com/faultline/faultline/internal/backends/stdio"
)

type conn struct {
	net.Conn
	command string
	cmd     *exec.Cmd
	stderr  stdio.Tail
}

// Open starts a shell command, which is killed when the connection closes. If it
// fails, reads and writes fail with what it printed.
func Open(command string) (net.Conn, error) {
	ours, theirs := net.Pipe()
	// The terminal's Ctrl-C must not end it: the run still has to heal and clean up.
	c := &conn{Conn: ours, command: command, cmd: exec.Command("sh", "-c", "trap '' INT; exec "+command)}
	c.cmd.Stdout, c.cmd.Stderr, c.cmd.WaitDelay = theirs, &c.stderr, time.Second
	stdin, err := c.cmd.StdinPipe()
	if err == nil {
		err = c.cmd.Start()
	}
	if err != nil {
		return nil, err
	}
	go func() {
		_, _ = io.Copy(stdin, theirs)
		stdin.Close()
	}()
	go func() {
		_ = c.cmd.Wait() // what it printed says more
		theirs.Close()
	}()
	return c, nil
}

func (c *conn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	return n, c.explain(err)
}

func (c *conn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	return n, c.explain(err)
}

func (c *conn) explain(err error) error {
	if err == nil || c.stderr.String() == "" {
		return err
	}
	return fmt.Errorf("%w; `%s` said:\n%s", err, c.command, &c.stderr)
}

// RemoteAddr has the form that checks of host keys insist on.
func (c *conn) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4zero} }

func (c *conn) Close() error {
	_ = c.cmd.Process.Kill() // it may have exited
	return c.Conn.Close()
}
