package sqlclient_test

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/internal/testenv/clientstest"
	"github.com/faultline/faultline/workloads"
)

// A database is a real server on the loopback address.
type database struct {
	t            *testing.T
	client, port string
	// console is the command that runs the statement which follows it.
	console []string
}

// A home is a folder in which programs run, as nobody if the test is root's.
type home struct {
	t   *testing.T
	dir string
}

func newHome(t *testing.T) home {
	dir, err := os.MkdirTemp("", "faultline-sql-") // another user cannot enter t.TempDir
	if err != nil || os.Chmod(dir, 0o777) != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	return home{t, dir}
}

func (h home) command(program string, args ...string) *exec.Cmd {
	const nobody = 65534
	cmd := exec.CommandContext(h.t.Context(), program, args...)
	cmd.Dir, cmd.Env = h.dir, append(os.Environ(), "TMPDIR="+h.dir)
	if os.Geteuid() == 0 {
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	return cmd
}

func (h home) run(program string, args ...string) {
	h.t.Helper()
	if output, err := h.command(program, args...).CombinedOutput(); err != nil {
		h.t.Fatalf("%s: %v\n%s", program, err, output)
	}
}

func (h home) serve(stop syscall.Signal, program string, args ...string) {
	cmd := h.command(program, args...)
	cmd.Cancel = func() error { return cmd.Process.Signal(stop) }
	if err := cmd.Start(); err != nil {
		h.t.Fatal(err)
	}
	h.t.Cleanup(func() { _ = cmd.Wait() })
}

func (h home) servePostgres(data string) database {
	port := clientstest.FreePort(h.t)
	h.serve(syscall.SIGQUIT, testenv.Postgres(h.t, "postgres"), "-D", data, "-F", "-h", "127.0.0.1", "-p", port, "-k", "")
	return database{h.t, "postgres", port, []string{testenv.Postgres(h.t, "psql"), "-X", "-h", "127.0.0.1", "-p", port, "-U", "postgres", "-c"}}
}

func startPostgres(t *testing.T) database {
	h := newHome(t)
	h.run(testenv.Postgres(t, "initdb"), "-D", "data", "-U", "postgres", "-A", "trust", "--no-sync", "--no-locale", "-E", "UTF8")
	return h.servePostgres("data")
}

func startMariaDB(t *testing.T) database {
	h, port := newHome(t), clientstest.FreePort(t)
	options := []string{"--no-defaults", "--datadir=" + h.dir + "/data", "--innodb-log-file-size=4M", "--debug-no-sync"}
	h.run(testenv.Program(t, "mariadb-install-db"), append(options, "--auth-root-authentication-method=normal", "--skip-test-db")...)
	h.serve(syscall.SIGKILL, testenv.Program(t, "mariadbd"), append(options, "--bind-address=127.0.0.1", "--port="+port, "--socket=socket")...)
	return database{t, "mysql", port, []string{testenv.Program(t, "mariadb"), "--no-defaults", "-h127.0.0.1", "-P" + port, "-uroot", "-Dfaultline", "-e"}}
}

func (d database) sql(statement string) {
	d.t.Helper()
	if output, err := exec.Command(d.console[0], append(d.console[1:], statement)...).CombinedOutput(); err != nil {
		d.t.Fatalf("%s: %v\n%s", statement, err, output)
	}
}

func (d database) rig(workload, settings, port string) *clientstest.Rig {
	return clientstest.NewRig(d.t, workload, d.client+": {port: PORT, "+settings+"}", port)
}

func (d database) fresh(workload string) *clientstest.Rig {
	d.sql("DROP TABLE faultline")
	r := d.rig(workload, "", d.port)
	r.AwaitReady()
	return r
}

func txn(steps history.Value) workloads.Op { return clientstest.Op("txn", "", steps) }

// behaves checks what every dialect must do.
func (d database) behaves() {
	r := d.rig("register", "", d.port)
	r.AwaitReady()
	r.ActsAsRegister()
	r.NamesLeader("n1")
	if err := d.rig("register", "", d.port).Probe(d.t.Context()); err == nil || !strings.Contains(err.Error(), "an earlier run") {
		d.t.Errorf("a table with rows gave %v", err)
	}
	r.AwaitReady()
	d.sql("DROP TABLE faultline")
	if err := r.Probe(d.t.Context()); err == nil {
		d.t.Error("a server that cannot read the table is ready")
	}
	r.Gives(clientstest.Op("read", "1", ""), history.Fail, "exist") // a lost table is not made again
	d.rig("set", "", d.port).AwaitReady()
	d.fresh("set").ActsAsSet()
	clientstest.ServesTransactions(d.fresh)

	lists := d.fresh("list-append")
	for i, c := range []struct {
		cutAt   string
		outcome history.Type
		left    string
	}{{",777", history.Fail, "null"}, {"COMMIT", history.Info, "[777]"}} {
		var seen atomic.Int32
		relay := clientstest.Relay(d.t, d.port, func(sent string) bool { return !strings.Contains(sent, c.cutAt) || seen.Add(1) == 0 })
		d.rig("list-append", "", relay).Gives(txn(history.Value(fmt.Sprintf(`[["append",%d,777]]`, i))), c.outcome, "")
		// An append waits for the other's lock, so this sees how the other ended.
		after := d.rig("list-append", "isolation: read committed", d.port)
		want := map[string]string{"null": "[1]", "[777]": "[777,1]"}[c.left]
		after.Gives(txn(history.Value(fmt.Sprintf(`[["append",%d,1],["r",%[1]d,null]]`, i))), history.OK, fmt.Sprintf(`[["append",%d,1],["r",%[1]d,%s]]`, i, want))
		if seen.Load() != 1 {
			d.t.Errorf("%s was sent %d times", c.cutAt, seen.Load())
		}
	}
	lists.Gives(txn(`[["r",9,null]]`), history.OK, `[["r",9,null]]`)
}

// interleaved runs a transaction, and lets a rival's commit just before the client sends a word.
func (d database) interleaved(settings, word string, steps, rivalSteps, rivalSees history.Value, outcome history.Type, detail string) {
	d.t.Helper()
	d.fresh("list-append").Gives(txn(`[["append",1,1],["append",2,1]]`), history.OK, `[["append",1,1],["append",2,1]]`)
	rival := d.rig("list-append", settings, d.port)
	var once sync.Once
	r := d.rig("list-append", settings, clientstest.Relay(d.t, d.port, func(sent string) bool {
		if strings.Contains(sent, word) {
			once.Do(func() { rival.Gives(txn(rivalSteps), history.OK, rivalSees.String()) })
		}
		return true
	}))
	r.Gives(txn(steps), outcome, detail)
	if outcome == history.Fail {
		r.Gives(txn(`[["r",3,null]]`), history.OK, `[["r",3,null]]`) // it was rolled back, and the session goes on
	}
}

// The steps of a lost update: the rival appends between this transaction's read and its append.
const (
	readThenAppend history.Value = `[["append",3,1],["r",1,null],["append",1,777]]`
	updateLost                   = `[["append",3,1],["r",1,[1]],["append",1,777]]`
	rivalAppend    history.Value = `[["append",1,2]]`
)

func TestRealPostgres(t *testing.T) {
	t.Parallel()
	d := startPostgres(t)
	d.behaves()
	d.interleaved("isolation: read-committed", ",777", readThenAppend, rivalAppend, rivalAppend, history.OK, updateLost)
	d.interleaved("isolation: repeatable-read", ",777", readThenAppend, rivalAppend, rivalAppend, history.Fail, "40001")
	const skew, rival, rivalSees = `[["r",1,null],["append",2,2],["append",3,1]]`, `[["r",2,null],["append",1,2]]`, `[["r",2,[1]],["append",1,2]]`
	d.interleaved("isolation: repeatable-read", "COMMIT", skew, rival, rivalSees, history.OK, `[["r",1,[1]],["append",2,2],["append",3,1]]`)
	d.interleaved("", "COMMIT", skew, rival, rivalSees, history.Fail, "40001")

	// The client's own node has a standby, and its peer the primary.
	h := newHome(t)
	d.sql("DELETE FROM faultline")
	h.run(testenv.Postgres(t, "pg_basebackup"), "-h", "127.0.0.1", "-p", d.port, "-U", "postgres", "-D", "data", "-R", "--no-sync", "-c", "fast")
	standby := h.servePostgres("data")
	staying, following := standby.rig("register", "follow-primary: false, isolation: repeatable-read", standby.port), standby.rig("register", "", standby.port)
	staying.AwaitReady()
	staying.NamesLeader("")
	write := clientstest.Op("write", "1", "2")
	staying.Gives(write, history.Fail, "25006")
	following.Gives(write, history.Fail, "found no primary")
	following.PeerPorts = map[string]string{standby.port: d.port}
	following.Gives(write, history.OK, "")
	standby.sql("SELECT pg_promote()")
	if name, term := following.Leader(t.Context()); name != "n1" || term != 2 {
		t.Errorf("after the promotion %q leads in term %d", name, term)
	}
}

func TestRealMariaDB(t *testing.T) {
	t.Setenv("PASSWORD", "sesame")
	d := startMariaDB(t)
	d.behaves()
	d.interleaved("isolation: REPEATABLE READ, session: {innodb_snapshot_isolation: OFF, lock_wait_timeout: 50}", ",777", readThenAppend, rivalAppend, rivalAppend, history.OK, updateLost)
	d.interleaved("isolation: repeatable-read, session: {innodb_snapshot_isolation: ON}", ",777", readThenAppend, rivalAppend, rivalAppend, history.Fail, "1020")

	d.sql("CREATE USER tester@localhost IDENTIFIED BY 'sesame'; GRANT ALL ON faultline.* TO tester@localhost")
	write := clientstest.Op("write", "1", "2")
	d.rig("register", "user: tester", d.port).Gives(write, history.Fail, "Access denied")
	r := d.rig("register", `user: tester, password: '{{env "PASSWORD"}}'`, d.port)
	r.Gives(write, history.OK, "")
	d.sql("SET GLOBAL read_only = ON")
	r.Gives(write, history.Fail, "1290")
	r.Gives(write, history.Fail, "found no primary")
	r.NamesLeader("")
}
