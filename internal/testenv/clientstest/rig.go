// Package clientstest tries a client against a server on the loopback address.
package clientstest

import (
	"cmp"
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/spec/templates"
	"github.com/faultline/faultline/internal/targets/clients"
	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/workloads"
)

// Peer is a second node. Nothing is ever sent to its address.
var Peer = templates.Member{Name: "n2", Address: "192.0.2.2", Number: 2}

// A Rig is a pool whose node is a server of the test's own, on the loopback address.
type Rig struct {
	*clients.Pool
	t       *testing.T
	Refuses atomic.Bool
	// PeerPorts leads from a port of Peer to one on the loopback address.
	PeerPorts map[string]string

	mu         sync.Mutex
	complaints []string
}

// PortOf returns the port of a loopback address.
func PortOf(address net.Addr) string { return strings.TrimPrefix(address.String(), "127.0.0.1:") }

// NewRig takes the client as a test file gives it, with PORT for the server's port.
func NewRig(t *testing.T, workload, client, port string) *Rig {
	t.Helper()
	path := filepath.Join(t.TempDir(), "client.yaml")
	var config spec.Client
	if err := os.WriteFile(path, []byte(strings.ReplaceAll(client, "PORT", port)), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := spec.DecodeFile(path, &config); err != nil {
		t.Fatal(err)
	}
	r, self := &Rig{t: t}, templates.Member{Name: "n1", Address: "127.0.0.1", Number: 1}
	addresses := map[string]string{self.Address: self.Name, Peer.Address: Peer.Name}
	var err error
	r.Pool, err = clients.NewPool(config, clients.Target{
		Params: map[string]string{"accounts": "3", "total": "10"},
		Reach: func(ctx context.Context, address string) (net.Conn, error) {
			host, port, _ := net.SplitHostPort(address)
			if host == Peer.Address {
				port = cmp.Or(r.PeerPorts[port], "0")
			}
			return (&net.Dialer{}).DialContext(ctx, "tcp", net.JoinHostPort(self.Address, port))
		},
		Workload: workload, Values: templates.Values{Self: self, Members: []templates.Member{self, Peer}, Secrets: &templates.Secrets{}},
		Dial: func(ctx context.Context, address string) (net.Conn, error) {
			if to, err := netip.ParseAddrPort(address); err != nil || to.Addr().String() != self.Address {
				t.Errorf("the client dialled %s, which is not a node", address)
				return nil, net.ErrClosed
			}
			if r.Refuses.Load() {
				return nil, net.ErrClosed
			}
			return (&net.Dialer{}).DialContext(ctx, "tcp", address)
		},
		NameAt: func(host string) string { return addresses[host] },
		Log:    func(string) {},
		Complain: func(problem stdio.Problem) {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.complaints = append(r.complaints, problem.Text)
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.Close)
	return r
}

// Op returns an operation that has ample time.
func Op(f string, key, value history.Value) workloads.Op {
	return workloads.Op{F: f, Key: key, Value: value, Returns: slices.Contains([]string{"read", "txn", "get", "dequeue"}, f), Timeout: time.Minute}
}

// Gives demands an outcome: with the value if it is ok, and else with a part of the error.
func (r *Rig) Gives(op workloads.Op, outcome history.Type, detail string) {
	r.t.Helper()
	answer, err := r.Do(r.t.Context(), 0, op)
	matches := strings.Contains(answer.Error, detail)
	if outcome == history.OK {
		matches = !op.Returns || answer.Value.String() == detail
	}
	if err != nil || answer.Outcome != outcome || !matches {
		r.t.Errorf("%s %s %s gave %+v, %v; want %v with %s", op.F, op.Key, op.Value, answer, err, outcome, detail)
	}
}

// ActsAsRegister checks a client against a healthy server.
func (r *Rig) ActsAsRegister() {
	r.t.Helper()
	r.Gives(Op("read", "1", ""), history.OK, "null")
	r.Gives(Op("cas", "1", "[3,4]"), history.Fail, "")
	r.Gives(Op("cas", "1", "[null,2]"), history.OK, "")
	r.Gives(Op("cas", "1", "[null,9]"), history.Fail, "")
	r.Gives(Op("write", "1", "3"), history.OK, "")
	r.Gives(Op("cas", "1", "[2,9]"), history.Fail, "")
	r.Gives(Op("cas", "1", "[3,4]"), history.OK, "")
	r.Gives(Op("read", "1", ""), history.OK, "4")
	r.Gives(Op("read", "2", ""), history.OK, "null")
}

// ActsAsSet checks a client against a healthy server.
func (r *Rig) ActsAsSet() {
	r.t.Helper()
	r.Gives(Op("read", "", ""), history.OK, "[]")
	r.Gives(Op("add", "", "1"), history.OK, "")
	r.Gives(Op("add", "", "2"), history.OK, "")
	r.Gives(Op("read", "", ""), history.OK, "[1,2]")
}

// AwaitReady waits until the probe succeeds.
func (r *Rig) AwaitReady() {
	r.t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		if err := r.Probe(r.t.Context()); err == nil {
			return
		} else if time.Now().After(deadline) {
			r.t.Fatal(err)
		}
	}
}

// Serve calls handle with each connection, and returns the port.
func Serve(t *testing.T, handle func(net.Conn)) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				defer conn.Close()
				handle(conn)
			}()
		}
	}()
	return PortOf(listener.Addr())
}

// ServeHTTP starts a web server, and returns its port.
func ServeHTTP(t *testing.T, handle http.HandlerFunc) string {
	server := httptest.NewServer(handle)
	t.Cleanup(server.Close)
	return PortOf(server.Listener.Addr())
}

// FreePort returns a port on which nothing listens.
func FreePort(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return PortOf(listener.Addr())
}

// StartServer runs an installed program until the test ends.
func StartServer(t *testing.T, program string, args ...string) {
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, program), args...)
	cmd.Dir = t.TempDir()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() }) // the context has killed it
}

// NamesLeader demands that the client finds a leader.
func (r *Rig) NamesLeader(want string) {
	r.t.Helper()
	if got, _ := r.Leader(r.t.Context()); got != want {
		r.t.Errorf("the leader is %q, want %q", got, want)
	}
}

// Complaints returns the warnings so far, one a line.
func (r *Rig) Complaints() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return strings.Join(r.complaints, "\n")
}
