package etcd_test

import (
	"fmt"
	"net/http"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/internal/testenv/clientstest"
)

func startEtcd(t *testing.T) string {
	port, peer := clientstest.FreePort(t), "http://127.0.0.1:"+clientstest.FreePort(t)
	clientstest.StartServer(t, "etcd", "--listen-client-urls=http://127.0.0.1:"+port, "--advertise-client-urls=http://127.0.0.1:"+port,
		"--listen-peer-urls="+peer, "--initial-advertise-peer-urls="+peer, "--initial-cluster=default="+peer)
	return port
}

func TestRealEtcd(t *testing.T) {
	t.Parallel()
	port := startEtcd(t)
	r := clientstest.NewRig(t, "register", "etcd: {port: PORT}", port)
	r.AwaitReady()
	r.ActsAsRegister()
	r.NamesLeader("n1")
	r.Gives(clientstest.Op("write", "1", history.Text(strings.Repeat("x", 1_600_000))), history.Fail, "request is too large")
	clientstest.NewRig(t, "set", "etcd: {port: PORT, serializable: true}", port).ActsAsSet()
}

func TestLockWithALeaseRunsOut(t *testing.T) {
	t.Parallel()
	port := startEtcd(t)
	leased, lasting := clientstest.NewRig(t, "mutex", "etcd: {port: PORT, lease: 1s}", port), clientstest.NewRig(t, "mutex", "etcd: {port: PORT}", port)
	leased.AwaitReady()
	lasting.Gives(clientstest.Op("acquire", "1", "5"), history.OK, "")
	leased.Gives(clientstest.Op("acquire", "2", "6"), history.OK, "")
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(100 * time.Millisecond) {
		if answer, _ := lasting.Do(t.Context(), 0, clientstest.Op("acquire", "2", "7")); answer.Outcome == history.OK {
			break
		} else if time.Now().After(deadline) {
			t.Fatalf("the lease never ran out: %+v", answer)
		}
	}
	leased.Gives(clientstest.Op("release", "2", "6"), history.Fail, "not held")
	leased.Gives(clientstest.Op("acquire", "1", "8"), history.Fail, "is held")
}

func TestEtcdErrors(t *testing.T) {
	for message, outcome := range map[string]history.Type{
		"etcdserver: too many requests":             history.Fail,
		"etcdserver: request timed out":             history.Info,
		"etcdserver: leader changed":                history.Info,
		"etcdserver: mvcc: database space exceeded": history.Info,
	} {
		port := clientstest.ServeHTTP(t, func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusServiceUnavailable)
			fmt.Fprintf(w, `{"error":%q,"message":%[1]q,"code":14}`, message)
		})
		clientstest.NewRig(t, "register", "etcd: {port: PORT}", port).Gives(clientstest.Op("cas", "1", "[1,2]"), outcome, message)
	}
	// Without etcd's header, an empty object is neither a missing key nor a failed comparison.
	r := clientstest.NewRig(t, "register", "etcd: {port: PORT}", clientstest.ServeHTTP(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "{}") }))
	r.Gives(clientstest.Op("read", "1", ""), history.Info, "HTTP 200")
	r.Gives(clientstest.Op("cas", "1", "[1,2]"), history.Info, "HTTP 200")
}

func TestRealEtcdTransactionsAndAuthentication(t *testing.T) {
	t.Setenv("PASSWORD", "sesame")
	const settings = `etcd: {port: PORT, user: root, password: '{{env "PASSWORD"}}'}`
	port := startEtcd(t)
	control := func(args ...string) {
		t.Helper()
		command := exec.Command(testenv.Program(t, "etcdctl"), append([]string{"--endpoints=127.0.0.1:" + port, "--command-timeout=1m"}, args...)...)
		command.Stdin = strings.NewReader("changed\n")
		if output, err := command.CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, output)
		}
	}
	early := clientstest.NewRig(t, "register", settings, port)
	early.AwaitReady()
	clientstest.ServesTransactions(func(workload string) *clientstest.Rig {
		control("del", "--prefix", "faultline/")
		return clientstest.NewRig(t, workload, "etcd: {port: PORT}", port)
	})
	clientstest.LosesToARival(t, "etcd: {port: PORT}", port, "request_put")

	write := clientstest.Op("write", "5", "1")
	early.Gives(write, history.OK, "")
	control("user", "add", "root:sesame")
	control("auth", "enable")
	early.Gives(write, history.Fail, "user name is empty")
	early.Gives(write, history.OK, "")
	early.NamesLeader("n1")
	control("--user=root:sesame", "user", "passwd", "root", "--interactive=false") // which ends every token
	early.Gives(write, history.Fail, "invalid auth token")
	if _, err := early.Do(t.Context(), 0, write); !spec.IsUserError(err) {
		t.Errorf("a wrong password gave %v", err)
	}
}
