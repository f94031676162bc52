// Package client is the contract of a client, and the tools that clients share. A
// client performs a workload's operations on a real server.
//
// A test file fills in a client's [Settings]. They give one [Protocol] for each node,
// which opens a [Session] for each of the workload's clients at that node.
//
// One rule gives every outcome its meaning. An operation whose session could not be
// opened was never sent, and fails. Once it has been handed to a session, it fails
// only if it is known not to have taken effect; a timeout or a lost connection leaves
// it open. For example, a write that Redis answers with READONLY is a fail, and one
// that it does not answer is an info. No client retries or reconnects by itself.
//
// A built-in client connects only through its [Target], waits only on connections, and
// sets no timers, so that a backend can run it in virtual time.
package client

import (
	"context"
	"net"
	"reflect"
	"strconv"
	"time"

	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/spec/templates"
	"github.com/faultline/faultline/internal/wire"
	"github.com/faultline/faultline/workloads"
)

// Settings are what a test file says under the client's name. They are a struct with
// the tags that package spec describes.
type Settings interface {
	spec.ClientSettings
	// Check reports why the client cannot serve a workload, before anything is started.
	Check(workload string) error
	// Protocol returns what opens sessions with one node.
	Protocol(Target) (Protocol, error)
}

// NewKind names the client whose settings are an S.
func NewKind[S any, P interface {
	*S
	Settings
}](name, doc string) spec.ClientKind {
	return spec.ClientKind{Name: name, Doc: doc, Settings: reflect.TypeFor[P]()}
}

// A Protocol opens sessions with one node. It is safe for concurrent use. If it is
// an io.Closer, it is closed after its last session.
type Protocol interface {
	Open(ctx context.Context) (Session, error)
}

// A Session serves one client, one operation at a time.
type Session interface {
	// Do performs an operation. An error means that the outcome is unknown and the session is spent.
	Do(ctx context.Context, op workloads.Op) (wire.Answer, error)
	// Alive reports whether the session can take another operation.
	Alive() bool
	Close()
}

// Optional capabilities of a Protocol.
type (
	// A Prober has a better test of readiness than that a session opens.
	Prober interface {
		Probe(ctx context.Context) error
	}
	// A LeaderFinder says who leads as its node sees it. A higher term is newer.
	LeaderFinder interface {
		Leader(ctx context.Context) (name string, term uint64)
	}
	// A SlowOpener's session may take longer to open than an operation may last.
	SlowOpener interface {
		OpenPatience() time.Duration
	}
)

// Mistake is an error in the test or the client program, which trying again will not mend.
type Mistake struct{ Err error }

func (m Mistake) Error() string { return m.Err.Error() }

func (m Mistake) Unwrap() error { return m.Err }

// Target is the node that a client speaks to.
type Target struct {
	Workload string
	// Params are the test's parameters, defaults included.
	Params map[string]string
	Values templates.Values
	// Dial connects from the node's own host.
	Dial func(ctx context.Context, address string) (net.Conn, error)
	// Reach connects to another node's address from that node's own host, so that no fault
	// on the network comes between. It refuses an address that is no node's.
	Reach func(ctx context.Context, address string) (net.Conn, error)
	// NameAt returns the name of the node at an IP address, or "" if that is none of the test's.
	NameAt func(host string) string
	// Log adds a line to the node's log, and Complain tells the user of a client program's mistake.
	Log      func(line string)
	Complain func(stdio.Problem)
}

// Address returns the address of a port on the node.
func (t Target) Address(port spec.Port) string {
	return net.JoinHostPort(t.Values.Self.Address, strconv.Itoa(int(port)))
}

// Node returns the node that a server has named by its host name or IP address.
func (t Target) Node(host string) (node templates.Member, found bool) {
	for _, member := range t.Values.Members {
		if member.Name == host {
			return member, true
		}
	}
	name := t.NameAt(host)
	return templates.Member{Name: name, Address: host}, name != ""
}

// Secret fills in a secret from the environment.
func (t Target) Secret(secret spec.Secret) (string, error) {
	template, err := spec.Template(secret).Parse()
	if err != nil {
		return "", err
	}
	return template.Text(t.Values)
}
