package endtoend

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/nemesis/disk"
	"github.com/faultline/faultline/internal/testenv"
)

var mountsWork = sync.OnceValue(disk.Probe)

// redisUnder writes the Redis example with a schedule in place of its faults, and further changes.
func redisUnder(t *testing.T, schedule string, changes ...string) *user {
	u, test := example(t, "power-loss/redis.yaml", "redis-server")
	testenv.Need(t, "a FUSE mount", mountsWork())
	content, err := os.ReadFile(test)
	u.must(err)
	changes = append(changes, "faults: [power-loss]", "timeout: 10s\nschedule: "+schedule, "duration: 10s", "duration: 2s")
	u.write("test.yaml", strings.NewReplacer(changes...).Replace(string(content)))
	return u
}

const lossAtSync = "[{kind: power-loss, at: 1s, for: 10ms, wait: 1m, aim: before-sync, hold: 50ms}]"

func TestRedisThatAlwaysSyncsSurvivesAPowerLoss(t *testing.T) {
	u := redisUnder(t, lossAtSync)
	if run := u.judged(checkers.Valid, "test.yaml"); len(run.Warnings) > 0 {
		t.Error(run.Warnings)
	}
	u.leftNothing()
}

func TestRedisThatDoesNotSyncLosesWritesAndTheReportSaysWhere(t *testing.T) {
	u := redisUnder(t, lossAtSync, "appendfsync always", "appendfsync no")
	run := u.judged(checkers.Invalid, "test.yaml")
	u.contains(run.Property(), "lost")
	u.contains(u.read(filepath.Join(run.Dir, "history.jsonl")), `.aof","lost_bytes":`)
}

func TestRedisIsRightToExitOnADiskErrorAndIsRestarted(t *testing.T) {
	u := redisUnder(t, "[{kind: disk-error, at: 500ms, wait: 1m, mode: syncs}]")
	run := u.judged(checkers.Valid, "test.yaml")
	u.contains(u.read(filepath.Join(run.Dir, "history.jsonl")), "after the disk-error fault: n1 stopped by itself", `"failed_syncs":1`)
}

func TestRedisGivesAWrongAnswerAfterATruncation(t *testing.T) {
	u := redisUnder(t, "[{kind: corrupt, at: 1s, for: 10ms, wait: 1m, mode: truncate, files: '*.incr.aof'}]")
	u.contains(u.judged(checkers.Invalid, "test.yaml", "--seed=1").Property(), "lost")
}

func TestANodeThatKeepsItsDataElsewhereIsWarnedOf(t *testing.T) {
	u := redisUnder(t, "[{kind: power-loss, at: 1s, for: 10ms, wait: 1m}]", "--dir {{data}}", "--dir {{dir}}")
	u.contains(strings.Join(u.judged(checkers.Valid, "test.yaml").Warnings, "\n"), "n1 had written nothing under its data folder")
}

// Which half of this test runs depends on the mode of the machine's /dev/fuse.
func TestAnOrdinaryUserGetsDiskFaultsOrIsToldHow(t *testing.T) {
	t.Parallel()
	const nobody = 65534
	u := newUser(t)
	device, err := os.Stat("/dev/fuse")
	testenv.Need(t, "FUSE", err)
	if os.Geteuid() == 0 {
		u.credential = &syscall.Credential{Uid: nobody, Gid: nobody}
		u.must(errors.Join(os.Chmod(filepath.Dir(u.dir), 0o755), os.Chown(u.dir, nobody, nobody), os.Chown(u.scratch, nobody, nobody)))
	}
	u.write("test.yaml", "{system: quorum, on: local, nodes: 1, duration: 1s, schedule: [{kind: power-loss, at: 500ms, for: 10ms}]}")
	if device.Mode()&0o006 == 0o006 {
		u.judged(checkers.Valid, "test.yaml")
	} else {
		const advice = "sudo chmod 666 /dev/fuse"
		u.contains(u.start("run", "test.yaml").exits(255), advice)
		u.contains(u.start("doctor", "test.yaml").exits(255), advice)
		u.contains(u.start("doctor", "--on", "local").exits(0), advice)
	}
	u.leftNothing()
}

func TestEachWayToSaveSurvivesOnlyWithItsSync(t *testing.T) {
	for _, way := range []string{"dsync", "msync", "rename", "sqlite"} {
		t.Run(way, func(t *testing.T) {
			u, program := example(t, "power-loss/store.py")
			testenv.Need(t, "a FUSE mount", mountsWork())
			u.env = append(u.env, "PATH="+testenv.Python(t)+":"+os.Getenv("PATH"))
			// With one client and the loss just after an answer, no later sync can cover for a missing one.
			u.write("test.yaml", fmt.Sprintf(`{program: {bin: %q}, workload: g-set, on: local, nodes: 1, clients: 1, rate: 10, duration: 2s, settle: 100ms,
  timeout: 10s, params: {durability: posix}, schedule: [{kind: power-loss, at: 1s, for: 10ms, wait: 1m, aim: after-ack}]}`, program))
			u.judged(checkers.Valid, "test.yaml", "--", way)
			u.judged(checkers.Invalid, "test.yaml", "--", way, "faulty")
		})
	}
}

// BenchmarkWriteRateUnderTheMount asks one server for more writes than it can take, on the machine's
// own disk and then under a disk fault too slight to matter. The share should be 0.5 or more.
func BenchmarkWriteRateUnderTheMount(b *testing.B) {
	const seconds = 5
	for _, recipe := range []string{"etcd", "postgres"} {
		b.Run(recipe, func(b *testing.B) {
			u := newUser(b)
			testenv.Need(b, "a FUSE mount", mountsWork())
			u.start("init", "--from", recipe, "test.yaml").exits(0)
			rate := func(flags ...string) float64 {
				return float64(u.judged(checkers.Valid, append(flags, "test.yaml", "--nodes=1", "--workload=set", "--param=reads=0",
					"--clients=8", "--rate=50000", fmt.Sprint("--duration=", seconds, "s"))...).Stats.OK) / seconds
			}
			var plain, mounted []float64
			for b.Loop() {
				plain, mounted = append(plain, rate("--faults=none")), append(mounted, rate("--faults=disk-slow", "--param=disk-delay=1ns"))
			}
			median := func(rates []float64) float64 { return slices.Sorted(slices.Values(rates))[len(rates)/2] }
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(plain), "plain-writes/s")
			b.ReportMetric(median(mounted), "mounted-writes/s")
			b.ReportMetric(median(mounted)/median(plain), "share")
		})
	}
}
