package ssh

import (
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/faultline/faultline/internal/backends/stdio"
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

// patiently opens a session. One that has just ended counts against sshd's
// MaxSessions for a moment longer.
func patiently[T any](open func() (T, error)) (T, error) {
	for pause := 10 * time.Millisecond; ; pause *= 2 {
		opened, err := open()
		if _, refused := errors.AsType[*ssh.OpenChannelError](err); !refused {
			return opened, err
		} else if pause > time.Second {
			return opened, fmt.Errorf("%w; sshd's MaxSessions must be 2 or more", err)
		}
		time.Sleep(pause)
	}
}

func (m *machine) start(command string) (*session, error) {
	remote, err := patiently(m.client.NewSession)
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
