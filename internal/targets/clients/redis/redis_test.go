package redis_test

import (
	"fmt"
	"net"
	"os/exec"
	"testing"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/internal/testenv/clientstest"
)

func TestRealRedis(t *testing.T) {
	t.Setenv("PASSWORD", "sesame")
	const client = `redis: {port: PORT, password: '{{env "PASSWORD"}}'`
	port := clientstest.FreePort(t)
	clientstest.StartServer(t, "redis-server", "--bind", "127.0.0.1", "--port", port, "--requirepass", "sesame")
	r := clientstest.NewRig(t, "register", client+"}", port)
	r.AwaitReady()
	r.ActsAsRegister()
	r.NamesLeader("n1")
	configure := func(command ...string) {
		t.Helper()
		cli := exec.Command(testenv.Program(t, "redis-cli"), append([]string{"-e", "-p", port, "-a", "sesame"}, command...)...)
		if output, err := cli.CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, output)
		}
	}
	clientstest.NewRig(t, "set", client+"}", port).ActsAsSet()
	counter := clientstest.NewRig(t, "pn-counter", client+"}", port)
	counter.Gives(clientstest.Op("add", "", "1"), history.Fail, "WRONGTYPE")
	configure("DEL", "faultline:")
	counter.Gives(clientstest.Op("read", "", ""), history.OK, "0")
	counter.Gives(clientstest.Op("add", "", "-3"), history.OK, "")
	counter.Gives(clientstest.Op("read", "", ""), history.OK, "-3")

	waiting := clientstest.NewRig(t, "register", client+", wait: 1}", port)
	untimed := clientstest.Op("write", "1", "5")
	untimed.Timeout = 0
	waiting.Gives(untimed, history.Info, "only 0 of 1 replicas")

	clientstest.NewRig(t, "register", "redis: {port: PORT}", port).Gives(clientstest.Op("write", "1", "6"), history.Fail, "NOAUTH")
	for setting, code := range map[string]string{"min-replicas-to-write": "NOREPLICAS", "maxmemory": "OOM"} {
		configure("CONFIG", "SET", setting, "1")
		r.Gives(clientstest.Op("write", "1", "6"), history.Fail, code)
		r.Gives(clientstest.Op("cas", "1", "[5,6]"), history.Fail, code)
		configure("CONFIG", "SET", setting, "0")
	}
	configure("REPLICAOF", "127.0.0.1", clientstest.Serve(t, func(net.Conn) {}))
	r.Gives(clientstest.Op("write", "1", "6"), history.Fail, "READONLY")
	r.Gives(clientstest.Op("cas", "1", "[5,6]"), history.Fail, "READONLY")
	r.Gives(clientstest.Op("read", "1", ""), history.OK, "5")

	// A Sentinel that is out of date must not lead the client to a replica.
	sentinel := clientstest.Serve(t, func(conn net.Conn) {
		if _, err := conn.Read(make([]byte, 4096)); err == nil {
			fmt.Fprintf(conn, "*2\r\n$9\r\n127.0.0.1\r\n$%d\r\n%s\r\n", len(port), port)
		}
	})
	guided := clientstest.NewRig(t, "register", client+", sentinel: {name: main, port: "+sentinel+"}}", port)
	guided.Gives(clientstest.Op("read", "1", ""), history.Fail, "is a replica")
	configure("REPLICAOF", "NO", "ONE")
	guided.Gives(clientstest.Op("read", "1", ""), history.OK, "5")
}

func TestRealRedisTransactionsAndQueue(t *testing.T) {
	const settings = "redis: {port: PORT}"
	port := clientstest.FreePort(t)
	clientstest.StartServer(t, "redis-server", "--bind", "127.0.0.1", "--port", port)
	queue := clientstest.NewRig(t, "queue", settings, port)
	queue.AwaitReady()
	queue.Gives(clientstest.Op("enqueue", "", "1"), history.OK, "")
	queue.Gives(clientstest.Op("enqueue", "", "2"), history.OK, "")
	for _, want := range []string{"1", "2", "null"} {
		queue.Gives(clientstest.Op("dequeue", "", ""), history.OK, want)
	}
	clientstest.ServesTransactions(func(workload string) *clientstest.Rig {
		if err := exec.Command(testenv.Program(t, "redis-cli"), "-p", port, "FLUSHALL").Run(); err != nil {
			t.Fatal(err)
		}
		return clientstest.NewRig(t, workload, settings, port)
	})
	clientstest.LosesToARival(t, settings, port, "EXEC")
	waiting := clientstest.NewRig(t, "register", "redis: {port: PORT, wait: 1, wait-on-reads: true}", port)
	read := clientstest.Op("read", "1", "")
	read.Timeout = 0
	waiting.Gives(read, history.Info, "only 0 of 1 replicas")
}
