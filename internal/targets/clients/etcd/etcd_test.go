package etcd_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/targets/clients/clientstest"
)

func TestRealEtcd(t *testing.T) {
	t.Parallel()
	port, peer := clientstest.FreePort(t), "http://127.0.0.1:"+clientstest.FreePort(t)
	clientstest.StartServer(t, "etcd", "--listen-client-urls=http://127.0.0.1:"+port, "--advertise-client-urls=http://127.0.0.1:"+port,
		"--listen-peer-urls="+peer, "--initial-advertise-peer-urls="+peer, "--initial-cluster=default="+peer)
	r := clientstest.NewRig(t, "register", "etcd: {port: PORT}", port)
	r.AwaitReady()
	r.ActsAsRegister()
	r.NamesLeader("n1")
	r.Gives(clientstest.Op("write", "1", history.Text(strings.Repeat("x", 1_600_000))), history.Fail, "request is too large")
	clientstest.NewRig(t, "set", "etcd: {port: PORT, serializable: true}", port).ActsAsSet()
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
