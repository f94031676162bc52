package clients

import (
	"context"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/spec/templates"
	"github.com/faultline/faultline/workloads"
)

// A rig is a pool whose node is a server of the test's own, on the loopback address.
type rig struct {
	*Pool
	t       *testing.T
	refuses atomic.Bool

	mu         sync.Mutex
	complaints []string
}

func portOf(address net.Addr) string { return strings.TrimPrefix(address.String(), "127.0.0.1:") }

// newRig takes the client as a test file gives it, with PORT for the server's port.
func newRig(t *testing.T, workload, client, port string) *rig {
	t.Helper()
	path := filepath.Join(t.TempDir(), "client.yaml")
	var config spec.Client
	if err := os.WriteFile(path, []byte(strings.ReplaceAll(client, "PORT", port)), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := spec.DecodeFile(path, &config); err != nil {
		t.Fatal(err)
	}
	r, self := &rig{t: t}, templates.Member{Name: "n1", Address: "127.0.0.1", Number: 1}
	var err error
	r.Pool, err = NewPool(config, Target{
		Workload: workload, Values: templates.Values{Self: self, Members: []templates.Member{self}, Secrets: &templates.Secrets{}},
		Dial: func(ctx context.Context, address string) (net.Conn, error) {
			if to, err := netip.ParseAddrPort(address); err != nil || to.Addr().String() != self.Address {
				t.Errorf("the client dialled %s, which is not a node", address)
				return nil, net.ErrClosed
			}
			if r.refuses.Load() {
				return nil, net.ErrClosed
			}
			return (&net.Dialer{}).DialContext(ctx, "tcp", address)
		},
		NameAt: func(host string) string { return map[string]string{self.Address: self.Name}[host] },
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

func op(f string, key, value history.Value) workloads.Op {
	return workloads.Op{F: f, Key: key, Value: value, Returns: f == "read", Timeout: time.Minute}
}

// gives demands an outcome: with the value if it is ok, and else with a part of the error.
func (r *rig) gives(op workloads.Op, outcome history.Type, detail string) {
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

// actsAsRegister checks a client against a healthy server.
func (r *rig) actsAsRegister() {
	r.t.Helper()
	r.gives(op("read", "1", ""), history.OK, "null")
	r.gives(op("cas", "1", "[3,4]"), history.Fail, "")
	r.gives(op("cas", "1", "[null,2]"), history.OK, "")
	r.gives(op("cas", "1", "[null,9]"), history.Fail, "")
	r.gives(op("write", "1", "3"), history.OK, "")
	r.gives(op("cas", "1", "[2,9]"), history.Fail, "")
	r.gives(op("cas", "1", "[3,4]"), history.OK, "")
	r.gives(op("read", "1", ""), history.OK, "4")
	r.gives(op("read", "2", ""), history.OK, "null")
}

func (r *rig) actsAsSet() {
	r.t.Helper()
	r.gives(op("read", "", ""), history.OK, "[]")
	r.gives(op("add", "", "1"), history.OK, "")
	r.gives(op("add", "", "2"), history.OK, "")
	r.gives(op("read", "", ""), history.OK, "[1,2]")
}

func (r *rig) awaitReady() {
	r.t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		if err := r.Probe(r.t.Context()); err == nil {
			return
		} else if time.Now().After(deadline) {
			r.t.Fatal(err)
		}
	}
}

// serve calls handle with each connection, and returns the port.
func serve(t *testing.T, handle func(net.Conn)) string {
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
	return portOf(listener.Addr())
}

var networkClients = map[string]string{
	"etcd":  "etcd: {port: PORT}",
	"redis": "redis: {port: PORT}",
	// A rule for every answer must not turn silence into a failure, nor may a GET be repeated.
	"http": "http: {port: PORT, requests: {write: {path: /w, answers: {outcome: fail}}}}",
}

func TestOnlyWhatWasNeverSentFails(t *testing.T) {
	for name, client := range networkClients {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			requests := make(chan struct{}, 10)
			receive := func(conn net.Conn) {
				if _, err := conn.Read(make([]byte, 4096)); err == nil {
					requests <- struct{}{}
				}
			}
			write := op("write", "1", "2")
			newRig(t, "register", client, serve(t, receive)).gives(write, history.Info, "")
			if len(requests) != 1 {
				t.Errorf("the request was sent %d times", len(requests))
			}
			garbled := serve(t, func(conn net.Conn) {
				receive(conn)
				_, _ = conn.Write([]byte("?\r\n\r\n"))
			})
			newRig(t, "register", client, garbled).gives(write, history.Info, "")

			silent := newRig(t, "register", client, serve(t, func(net.Conn) { <-t.Context().Done() }))
			slot, _ := silent.slotAt(t.Context(), 0, time.Minute)
			<-slot.opened
			hasty := write
			hasty.Timeout = 500 * time.Millisecond
			silent.gives(hasty, history.Info, "timeout")

			unreachable := newRig(t, "register", client, garbled)
			unreachable.refuses.Store(true)
			unreachable.gives(write, history.Fail, "not sent")
		})
	}
}

func TestCheckNamesTheWorkloadsOfAClient(t *testing.T) {
	err := Check(spec.Client{Etcd: &spec.EtcdClient{}}, "broadcast")
	if !spec.IsUserError(err) || !strings.Contains(err.Error(), "serves the workloads register") {
		t.Errorf("got %v", err)
	}
}
