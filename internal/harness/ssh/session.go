package ssh

import (
	"errors"
	"io"
	"net"
	"time"

	"github.com/faultline/faultline/internal/harness/stdio"
)

// A session is a command that runs on a host, as a connection to its standard
// input and output. Closing it ends that input. Unlike closing an SSH channel,
// it never waits, even if the host has been cut off.
type session struct {
	net.Conn
	stderr stdio.Tail
	// exited closes once err is set.
	exited chan struct{}
	err    error
}

func (m *machine) start(command string) (*session, error) {
	remote, err := m.client.NewSession()
	if err != nil {
		return nil, err
	}
	ours, theirs := net.Pipe()
	s := &session{Conn: ours, exited: make(chan struct{})}
	remote.Stderr = &s.stderr
	stdin, inErr := remote.StdinPipe()
	stdout, outErr := remote.StdoutPipe()
	if err := errors.Join(inErr, outErr, remote.Start(command)); err != nil {
		remote.Close()
		return nil, err
	}
	go func() {
		_, _ = io.Copy(stdin, theirs)
		stdin.Close()
	}()
	go func() {
		_, _ = io.Copy(theirs, stdout)
		_, _ = io.Copy(io.Discard, stdout)
		s.err = explain(remote.Wait(), &s.stderr)
		close(s.exited)
		theirs.Close()
		remote.Close()
	}()
	return s, nil
}

// end closes the session, and reports whether its command exited in time.
func (s *session) end(patience time.Duration) bool {
	s.Close()
	select {
	case <-s.exited:
		return true
	case <-time.After(patience):
		return false
	}
}
