package endtoend

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/testenv"
)

// recipe has a user write a recipe as test.yaml, on a machine that has its packages.
func recipe(t *testing.T, name string) *user {
	t.Helper()
	t.Parallel()
	u := newUser(t)
	// The servers' own scripts pass paths through a shell, so this one holds no quotes.
	u.scratch = t.TempDir()
	u.env = append(u.env, "TMPDIR="+u.scratch)
	if _, install, missing := strings.Cut(u.start("init", "--from", name, "test.yaml").exits(0), "apt install "); missing {
		testenv.Need(t, "the packages of "+name, errors.New(install))
	}
	return u
}

// change replaces what a pattern matches in test.yaml, and demands that there is such a place.
func (u *user) change(pattern, replacement string) {
	u.t.Helper()
	place, test := regexp.MustCompile("(?m)"+pattern), u.read("test.yaml")
	if !place.MatchString(test) {
		u.t.Fatalf("the test lacks %s", pattern)
	}
	u.write("test.yaml", place.ReplaceAllLiteralString(test, replacement))
}

// makeUnsafe makes the change that the recipe's comment names, and puts one fault in place of its faults.
func (u *user) makeUnsafe(fault string) {
	u.t.Helper()
	advice := regexp.MustCompile("unsafe, change `(.+?)` to `(.+?)`").FindStringSubmatch(u.read("test.yaml"))
	u.change(regexp.QuoteMeta(advice[1]), advice[2])
	u.change(`^faults: .*`, "schedule: ["+fault+"]")
}

func (u *user) giveUpRoot() {
	const nobody = 65534
	if os.Geteuid() != 0 {
		return
	}
	u.credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	u.must(os.Chmod(filepath.Dir(u.dir), 0o755))
	for _, dir := range []string{u.dir, u.scratch} {
		u.must(os.Chown(dir, nobody, nobody))
	}
}

// Two servers have real defects that planned faults now and then bring out (docs/track-record.md).
// These schedules leave ZooKeeper's leader alone, and let a Galera node rejoin undisturbed.
var clearOfDefects = map[string]string{
	"zookeeper": "[{kind: partition, at: 1s, for: 3s, nodes: [n1]}, {kind: crash, at: 5s, for: 1s, nodes: [n1]}]",
	"galera":    "[{kind: pause, at: 1s, for: 500ms, nodes: [n2]}, {kind: crash, at: 3s, for: 5s, nodes: [n2]}]",
}

func TestEachRecipeIsValid(t *testing.T) {
	// Half of them run without root, where `user` works in another way.
	for name, asRoot := range map[string]bool{
		"etcd": false, "redis-sentinel": true, "postgres": true, "patroni": false,
		"galera": true, "zookeeper": false, "nats": true, "rabbitmq": false,
	} {
		t.Run(name, func(t *testing.T) {
			u := recipe(t, name)
			if !asRoot {
				u.giveUpRoot()
			}
			if schedule, has := clearOfDefects[name]; has {
				u.change(`^faults: .*`, "schedule: "+schedule)
				u.change(`^params:\n(  .*\n)+`, "")
			}
			if run := u.judged(checkers.Valid, "test.yaml", "--duration", "10s"); len(run.Stats.ByKind) < 2 {
				t.Errorf("the faults were %v", run.Stats.ByKind)
			}
			u.leftNothing()
		})
	}
}

func TestUnsafeReadsAreStale(t *testing.T) {
	for _, name := range []string{"zookeeper", "nats"} {
		t.Run(name, func(t *testing.T) {
			u := recipe(t, name)
			// Whoever leads, two nodes lag behind it.
			u.makeUnsafe("{kind: delay, shape: all, delay: 50ms, jitter: 45ms, at: 0s}")
			run := u.judged(checkers.Invalid, "test.yaml", "--duration", "8s", "--rate", "400", "--clients", "12", "--param", "keys=1")
			u.contains(run.Violations[0].Message, "stale")
		})
	}
}

// The client is a program whose driver finds the primary by itself.
func TestRoamingClientSeesAsynchronousPatroniLoseWrites(t *testing.T) {
	u := recipe(t, "patroni")
	client, err := os.ReadFile(filepath.Join(testenv.Root(), "examples/roaming-client/client.py"))
	u.must(err)
	_, err = os.Stat("/usr/lib/python3/dist-packages/psycopg2")
	testenv.Need(t, "python3-psycopg2", err)
	u.write("client.py", string(client))
	u.makeUnsafe("{kind: partition, shape: leader, at: 3s}")
	u.change(`^  client: postgres`, "  client: {program: {bin: client.py, port: 5432, roam: true}}\n"+
		`  leader: bin/psql -XAt -h {{address}} -U postgres -c "SELECT '{{node}}' WHERE NOT pg_is_in_recovery()"`)
	run := u.judged(checkers.Invalid, "test.yaml", "--duration", "20s")
	if run.Property() != "lost" {
		t.Errorf("got %+v", run.Violations)
	}
	acknowledged := regexp.MustCompile(`"type":"ok".*"node":"(n\d)","f":"add"`)
	beforeFault, _, _ := strings.Cut(u.read(filepath.Join(run.Dir, "history.jsonl")), "start-partition")
	nodes := map[string]bool{}
	for _, match := range acknowledged.FindAllStringSubmatch(beforeFault, -1) {
		nodes[match[1]] = true
	}
	if len(nodes) < 2 {
		t.Errorf("no standby's client reached the primary; only those at %v could add", nodes)
	}
	u.leftNothing()
}

func TestRecipeWithoutItsServerSaysWhatToInstall(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	u.must(os.Mkdir(u.path("bin"), 0o755))
	u.must(os.Symlink(testenv.Program(t, "sh"), u.path("bin/sh")))
	u.env = append(u.env, "PATH="+u.path("bin"))
	u.contains(u.start("init", "--from", "etcd").exits(0), "sudo apt install etcd-server")
	u.contains(u.start("run", "faultline.yaml").exits(255), "sudo apt install etcd-server")
}
