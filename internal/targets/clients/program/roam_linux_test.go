package program_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/internal/testenv/clientstest"
	"github.com/faultline/faultline/workloads"
)

func TestRoamingProgramReachesEveryNodeAndNothingElse(t *testing.T) {
	t.Parallel()
	trial := exec.Command("true")
	trial.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET}
	testenv.Need(t, "user namespaces", trial.Run())
	greeter := func(words string) string {
		return clientstest.Serve(t, func(conn net.Conn) { fmt.Fprintln(conn, words) })
	}
	executable, _ := os.Executable()
	r := clientstest.NewRig(t, "kv", fmt.Sprintf("program: {bin: %q, args: [client, roaming], port: PORT, roam: true}", executable), greeter("own"))
	r.PeerPorts = map[string]string{"80": greeter("web"), "5432": greeter("database"), "7000": clientstest.FreePort(t)}
	get := func(address string) workloads.Op { return clientstest.Op("get", "", history.Text(address)) }
	peer := clientstest.Peer.Address
	for range 20 {
		r.Gives(get(peer+":80"), history.OK, `"web"`)
		r.Gives(get("n2:5432"), history.OK, `"database"`)
	}
	// A driver goes on to its next host only if the connection itself is refused.
	r.Gives(get(peer+":7000"), history.Fail, "connection refused")
	r.Gives(get("192.0.2.99:80"), history.Fail, "connection refused")
	r.Gives(get("127.0.0.1:"+r.PeerPorts["80"]), history.Fail, "connection refused")

	r.Gives(clientstest.Op("crash", "", ""), history.Info, "exit status 1")
	r.Gives(get(peer+":80"), history.OK, `"web"`)
}
