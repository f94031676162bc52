package conformance

import (
	"context"
	"fmt"
	"log"
	"net/netip"
	"net/rpc"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/docker"
	"github.com/faultline/faultline/internal/backends/hosted"
	"github.com/faultline/faultline/internal/backends/local"
	"github.com/faultline/faultline/internal/backends/ssh"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nemesis/clock"
	"github.com/faultline/faultline/internal/run/helper"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/internal/testenv/testnet"
	"github.com/faultline/faultline/internal/testenv/testssh"
)

const (
	ms = time.Millisecond
	// patience bounds a wait for what must happen. Only a failing test waits that long.
	patience = 60 * time.Second
)

func TestMain(m *testing.M) {
	helper.ServeIfAsked()
	if len(os.Args) == 3 && os.Args[1] == probeCommand {
		log.Fatal(serveProbe(os.Args[2]))
	}
	testnet.Main(m)
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(25 * ms) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}

// A site is a backend that is ready for use.
type site struct {
	on      spec.Backend
	open    backend.Opener
	servers *testssh.Servers // for ssh
}

var realBackends = []spec.Backend{spec.OnLocal, spec.OnDocker, spec.OnSSH}

func newSite(t *testing.T, on spec.Backend, hosts int) site {
	switch on {
	case spec.OnDocker:
		_, err := docker.Version(t.Context())
		testenv.Need(t, "Docker", err)
		return site{on: on, open: docker.Opener(nil)}
	case spec.OnSSH:
		servers := testssh.Start(t, hosts)
		return site{on, ssh.Opener(&spec.SSH{Hosts: servers.Names, Config: spec.Path(servers.Config)}), servers}
	}
	testenv.Need(t, "user namespaces", local.Probe(t.Context(), ""))
	return site{on: on, open: local.Open}
}

// onEachBackend runs the backends side by side. They mostly wait, so t.Parallel's
// limit of one test to a core would only waste time.
func onEachBackend(t *testing.T, hosts int, test func(*testing.T, site)) {
	var all sync.WaitGroup
	for _, on := range realBackends {
		all.Go(func() { t.Run(string(on), func(t *testing.T) { test(t, newSite(t, on, hosts)) }) })
	}
	all.Wait()
}

// A rig is a cluster of probes.
type rig struct {
	*hosted.Cluster
	names   []string
	probes  sync.Map // of *probeDriver, by name
	counter atomic.Int64
}

func (s site) start(t *testing.T, names ...string) *rig { return s.startWith(t, nil, names...) }

func (s site) startWith(t *testing.T, uploads []backend.Upload, names ...string) *rig {
	executable, err := os.Executable()
	check(t, err)
	r := &rig{names: names}
	system := hosted.System{Uploads: uploads, Install: func(_ context.Context, n *hosted.Node) (hosted.Driver, error) {
		driver := &probeDriver{Node: n}
		r.probes.Store(n.Name, driver)
		return driver, nil
	}}
	for _, upload := range uploads {
		system.Files = append(system.Files, upload.Path)
	}
	r.Cluster, err = hosted.Start(t.Context(), hosted.Config{
		Open: s.open, Executable: executable, System: system, Founders: names, Holds: true, Clocks: clocksWork() == nil,
		Log: func(node string, _ time.Duration, line string) { t.Log(node, line) }, Say: func(string) {},
	})
	check(t, err)
	t.Cleanup(func() { check(t, r.Close()) })
	return r
}

var clocksWork = sync.OnceValue(clock.Probe)

type probeDriver struct {
	*hosted.Node
	client *rpc.Client
}

const leader = "n4"

func (d *probeDriver) Invoke(context.Context, cluster.Call) {}
func (d *probeDriver) Vote(context.Context) hosted.Vote     { return hosted.Vote{Leader: leader} }
func (d *probeDriver) Close()                               {}

func (d *probeDriver) Start(ctx context.Context) error {
	place := d.Agent.Place
	if err := d.Agent.Start(ctx, []agent.Process{{Argv: []string{place.Executable, probeCommand, place.DataDir}}}, nil); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for ; ; time.Sleep(20 * ms) {
		conn, err := d.Agent.Dial(ctx, controlAddr)
		if err == nil {
			d.client = rpc.NewClient(conn)
		}
		if err == nil || ctx.Err() != nil {
			return err
		}
	}
}

func (r *rig) probe(name string) *probeDriver {
	driver, _ := r.probes.Load(name)
	return driver.(*probeDriver)
}

func (r *rig) addresses(names ...string) (addresses []netip.Addr) {
	for _, name := range names {
		addresses = append(addresses, r.probe(name).Host.Address)
	}
	return addresses
}

func call[Reply, Request any](t *testing.T, r *rig, node, method string, request Request) (reply Reply) {
	t.Helper()
	check(t, r.probe(node).client.Call("Probe."+method, request, &reply))
	return reply
}

func (r *rig) status(t *testing.T, node string) Status {
	return call[Status](t, r, node, "Status", true)
}

// apply makes a change, and returns its Applied event.
func (r *rig) apply(t *testing.T, change cluster.Change) cluster.Event {
	t.Helper()
	change.ID = int(r.counter.Add(1))
	r.Apply(change)
	for deadline := r.Now() + patience; ; {
		switch event := r.Next(context.Background(), deadline); {
		case event.Kind == cluster.Applied && event.ID == change.ID:
			check(t, event.Err)
			return event
		case event.Kind == cluster.Idle, event.Kind == cluster.Failed, event.Kind == cluster.Broke:
			t.Fatalf("in place of the change came %+v", event)
		}
	}
}

func (r *rig) do(t *testing.T, action cluster.Action, nodes ...string) {
	t.Helper()
	r.apply(t, cluster.Change{Action: action, Nodes: nodes})
}

func (r *rig) setNetwork(t *testing.T, faults ...nemesis.Fault) {
	t.Helper()
	r.apply(t, cluster.Change{Action: cluster.SetNetwork, Network: nemesis.Network{Faults: faults}})
}

func names(count int) (names []string) {
	for i := range count {
		names = append(names, fmt.Sprint("n", i+1))
	}
	return names
}
