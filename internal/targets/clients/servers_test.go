package clients

import (
	"bufio"
	"fmt"
	"net"
	"os/exec"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/testenv"
)

func freePort(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return portOf(listener.Addr())
}

func startServer(t *testing.T, program string, args ...string) {
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, program), args...)
	cmd.Dir = t.TempDir()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() }) // the context has killed it
}

func (r *rig) namesLeader(want string) {
	r.t.Helper()
	if got, _ := r.Leader(r.t.Context()); got != want {
		r.t.Errorf("the leader is %q, want %q", got, want)
	}
}

func TestRealEtcd(t *testing.T) {
	t.Parallel()
	port, peer := freePort(t), "http://127.0.0.1:"+freePort(t)
	startServer(t, "etcd", "--listen-client-urls=http://127.0.0.1:"+port, "--advertise-client-urls=http://127.0.0.1:"+port,
		"--listen-peer-urls="+peer, "--initial-advertise-peer-urls="+peer, "--initial-cluster=default="+peer)
	r := newRig(t, "register", "etcd: {port: PORT}", port)
	r.awaitReady()
	r.actsAsRegister()
	r.namesLeader("n1")
	r.gives(op("write", "1", history.Text(strings.Repeat("x", 1_600_000))), history.Fail, "request is too large")
	newRig(t, "set", "etcd: {port: PORT, serializable: true}", port).actsAsSet()
}

func TestRealRedis(t *testing.T) {
	t.Setenv("PASSWORD", "sesame")
	const client = `redis: {port: PORT, password: '{{env "PASSWORD"}}'`
	port := freePort(t)
	startServer(t, "redis-server", "--bind", "127.0.0.1", "--port", port, "--requirepass", "sesame")
	r := newRig(t, "register", client+"}", port)
	r.awaitReady()
	r.actsAsRegister()
	r.namesLeader("n1")
	configure := func(command ...string) {
		t.Helper()
		if _, err := r.protocol.(*redisProtocol).askServer(t.Context(), command...); err != nil {
			t.Fatal(err)
		}
	}
	newRig(t, "set", client+"}", port).actsAsSet()
	counter := newRig(t, "pn-counter", client+"}", port)
	counter.gives(op("add", "", "1"), history.Fail, "WRONGTYPE")
	configure("DEL", "faultline:")
	counter.gives(op("read", "", ""), history.OK, "0")
	counter.gives(op("add", "", "-3"), history.OK, "")
	counter.gives(op("read", "", ""), history.OK, "-3")

	waiting := newRig(t, "register", client+", wait: 1}", port)
	untimed := op("write", "1", "5")
	untimed.Timeout = 0
	waiting.gives(untimed, history.Info, "only 0 of 1 replicas")

	newRig(t, "register", "redis: {port: PORT}", port).gives(op("write", "1", "6"), history.Fail, "NOAUTH")
	for setting, code := range map[string]string{"min-replicas-to-write": "NOREPLICAS", "maxmemory": "OOM"} {
		configure("CONFIG", "SET", setting, "1")
		r.gives(op("write", "1", "6"), history.Fail, code)
		r.gives(op("cas", "1", "[5,6]"), history.Fail, code)
		configure("CONFIG", "SET", setting, "0")
	}
	configure("REPLICAOF", "127.0.0.1", serve(t, func(net.Conn) {}))
	r.gives(op("write", "1", "6"), history.Fail, "READONLY")
	r.gives(op("cas", "1", "[5,6]"), history.Fail, "READONLY")
	r.gives(op("read", "1", ""), history.OK, "5")

	// A Sentinel that is out of date must not lead the client to a replica.
	sentinel := serve(t, func(conn net.Conn) {
		if _, err := (&respConn{conn, bufio.NewReader(conn)}).read(0); err == nil {
			fmt.Fprintf(conn, "*2\r\n$9\r\n127.0.0.1\r\n$%d\r\n%s\r\n", len(port), port)
		}
	})
	guided := newRig(t, "register", client+", sentinel: {name: main, port: "+sentinel+"}}", port)
	guided.gives(op("read", "1", ""), history.Fail, "is a replica")
	configure("REPLICAOF", "NO", "ONE")
	guided.gives(op("read", "1", ""), history.OK, "5")
}
