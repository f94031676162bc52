// Package clients performs a workload's operations on a real server.
//
// One rule gives every outcome its meaning. An operation whose session could not be
// opened was never sent, and fails. Once it has been handed to a session, it fails
// only if the server says that it did not take effect; a timeout or a lost
// connection leaves it open. No client retries or reconnects by itself, which is why
// they speak the protocols directly and not through the servers' own libraries.
package clients

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/spec/templates"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/internal/wire"
	"github.com/faultline/faultline/workloads"
)

// quotedBytes bounds a server's words in the history.
const quotedBytes = 200

// Target is the node that a client speaks to.
type Target struct {
	Workload string
	Values   templates.Values
	// Dial connects from the node's own host.
	Dial func(ctx context.Context, address string) (net.Conn, error)
	// NameAt returns the name of the node at a host, or "" if that is none of the test's.
	NameAt func(host string) string
	// Log adds a line to the node's log, and Complain tells the user of a client program's mistake.
	Log      func(line string)
	Complain func(stdio.Problem)
}

func (t Target) address(port spec.Port) string {
	return net.JoinHostPort(t.Values.Self.Address, strconv.Itoa(int(port)))
}

// A protocol opens sessions with one node.
type protocol interface {
	open(ctx context.Context) (session, error)
}

// A session serves one client, one operation at a time.
type session interface {
	// do's error means that the outcome is unknown and the session is spent.
	do(ctx context.Context, op workloads.Op) (wire.Answer, error)
	// alive reports false if the other end has hung up since the last operation.
	alive() bool
	close()
}

// Optional capabilities of a protocol.
type (
	// A prober has a better test of readiness than that a session opens.
	prober interface {
		probe(ctx context.Context) error
	}
	leaderFinder interface {
		leader(ctx context.Context) (name string, term uint64)
	}
	// A slowOpener's session may take longer to open than an operation may last.
	slowOpener interface {
		openPatience() time.Duration
	}
)

// Mistake is an error in the test or the client program, which trying again will not mend.
type Mistake struct{ error }

func (m Mistake) Unwrap() error { return m.error }

// Check reports why the client cannot serve the workload, before anything is started.
func Check(config spec.Client, workload string) error {
	served := func(name string, workloads []string) error {
		if slices.Contains(workloads, workload) {
			return nil
		}
		return spec.Errorf("workload", "the %s client serves the workloads %s, not %s; an http or program client can serve any",
			name, strings.Join(workloads, ", "), workload)
	}
	switch {
	case config.Etcd != nil:
		return served("etcd", slices.Concat(registerWorkloads, setWorkloads))
	case config.Redis != nil:
		return served("redis", slices.Concat(registerWorkloads, setWorkloads, counterWorkloads))
	case config.Program != nil:
		_, err := stdio.FindProgram(string(config.Program.Bin))
		return spec.Blame("server.client.program.bin", err)
	}
	return nil
}

var (
	registerWorkloads = []string{"register", "lin-kv"}
	setWorkloads      = []string{"set", "g-set"}
	counterWorkloads  = []string{"g-counter", "pn-counter", "unique-ids"}
)

func newProtocol(config spec.Client, target Target) (protocol, error) {
	switch {
	case config.Etcd != nil:
		return newEtcd(*config.Etcd, target), nil
	case config.Redis != nil:
		return newRedis(*config.Redis, target)
	case config.HTTP != nil:
		return newHTTP(*config.HTTP, target)
	case config.Program != nil:
		return newProgram(*config.Program, target)
	}
	return nil, errors.New("the test names no client")
}

func unsupported(client, f string) error {
	return Mistake{spec.Errorf("workload", "the %s client cannot perform the workload's operation %q", client, f)}
}

func ok(value history.Value) wire.Answer { return wire.Answer{Outcome: history.OK, Value: value} }

func refused(why string) wire.Answer { return wire.Answer{Outcome: history.Fail, Error: quote(why)} }

func unsure(why string) wire.Answer { return wire.Answer{Outcome: history.Info, Error: quote(why)} }

func quote(words string) string {
	return text.Shorten(strings.ToValidUTF8(strings.TrimSpace(words), "?"), quotedBytes)
}

const casMismatch = "the value was not the expected one"

// casPair returns the two halves of a compare-and-set's value.
func casPair(op workloads.Op) (from, to history.Value, err error) {
	pair, _ := op.Value.List()
	if len(pair) != 2 {
		return "", "", Mistake{fmt.Errorf("a cas needs [from, to], not %s", op.Value)}
	}
	return pair[0], pair[1], nil
}

// stored reads a value as a server gave it back: JSON if it is that, and else text.
func stored(data []byte) history.Value {
	if value, err := history.Parse(data); err == nil {
		return value
	}
	return history.Text(string(data))
}

// interruptible makes reads and writes on conn end with ctx, until the result is called.
func interruptible(ctx context.Context, conn net.Conn) (stop func() bool) {
	return context.AfterFunc(ctx, func() { conn.Close() })
}

// idle reports whether a connection is open and has nothing to read. An agent's
// connection yields what has already come, even past its deadline.
func idle(conn net.Conn) bool {
	if conn.SetReadDeadline(time.Now()) != nil {
		return false
	}
	_, err := conn.Read(make([]byte, 1))
	timeout, isNetError := errors.AsType[net.Error](err)
	return isNetError && timeout.Timeout() && conn.SetReadDeadline(time.Time{}) == nil
}
