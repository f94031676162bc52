package isolation_test

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/testenv"
)

func busyDatabase(lists bool) database {
	return database{lists: lists, clients: 20, liveKeys: 10, maxLength: 4, writesPerKey: 32, infoShare: 0.001, checksWrites: true, checksReads: true}
}

// withOneWriteSkew returns a strict-serializable history of lists, with a write skew in its middle.
func withOneWriteSkew(count int) []history.Op {
	ops := historyOf(busyDatabase(true).run(1, count-2), true)
	skew := historyOf([]*txn{
		{client: 1 << 30, start: 0, end: 2, outcome: history.OK, steps: []step{{key: -1}, {writes: true, key: -2, value: 1}}},
		{client: 1<<30 + 1, start: 1, end: 3, outcome: history.OK, steps: []step{{key: -2}, {writes: true, key: -1, value: 1}}},
	}, true)
	ops = slices.Insert(ops, len(ops)/2, skew...)
	for i := range ops {
		ops[i].Index, ops[i].Time = i, time.Duration(i)*time.Millisecond
	}
	return ops
}

// BenchmarkWholeCommand times the binary against encoding/json decoding the same file and keeping nothing.
func BenchmarkWholeCommand(b *testing.B) {
	binary := testenv.Binary(b)
	for _, count := range []int{50_000, 500_000} {
		b.Run(fmt.Sprintf("transactions=%d", count), func(b *testing.B) {
			path := filepath.Join(b.TempDir(), "history.jsonl")
			if err := os.WriteFile(path, historytest.Format(withOneWriteSkew(count)), 0o600); err != nil {
				b.Fatal(err)
			}
			// A child's peak memory starts from its parent's, so ours is forgotten first.
			debug.FreeOSMemory()
			if err := os.WriteFile("/proc/self/clear_refs", []byte("5"), 0); err != nil {
				b.Log("the peak may be this process's:", err)
			}
			var peakKiB int64
			var cpu time.Duration
			for b.Loop() {
				command := exec.Command(binary, "check", "--model", "list-append", path)
				if output, _ := command.CombinedOutput(); !bytes.Contains(output, []byte("\nG2-item: ")) {
					b.Fatalf("%s", output)
				}
				peakKiB = max(peakKiB, int64(command.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)) //nolint:unconvert // 32 bits on some processors
				cpu += command.ProcessState.UserTime() + command.ProcessState.SystemTime()
			}
			b.ReportMetric(float64(peakKiB)/1024, "peak-MiB")
			b.ReportMetric(cpu.Seconds()/float64(b.N), "cpu-s")
			b.ReportMetric(cpuToDecode(b, path, func() any { return new(rawLine) }).Seconds(), "json-raw-cpu-s")
			b.ReportMetric(cpuToDecode(b, path, func() any { return new(any) }).Seconds(), "json-any-cpu-s")
		})
	}
}

// rawLine is the cheapest way to decode a line, since it leaves the steps as text.
type rawLine struct {
	Index, Time, Process int64
	Type, F              string
	Value                json.RawMessage
}

func cpuToDecode(b *testing.B, path string, target func() any) time.Duration {
	file, err := os.Open(path)
	if err != nil {
		b.Fatal(err)
	}
	defer file.Close()
	used := func() time.Duration {
		var usage syscall.Rusage
		_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only on bad arguments
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	before := used()
	for decoder := json.NewDecoder(bufio.NewReader(file)); decoder.More(); {
		if err := decoder.Decode(target()); err != nil {
			b.Fatal(err)
		}
	}
	return used() - before
}

// BenchmarkCheck leaves out reading the file. Stale snapshots are what makes the search on registers work hardest.
func BenchmarkCheck(b *testing.B) {
	const count = 100_000
	for _, lists := range []bool{true, false} {
		for _, c := range []struct {
			level string
			lag   int
			reads bool
		}{{"strict-serializable", 0, true}, {"serializable", 20, true}, {"strong-snapshot-isolation", 0, false}, {"snapshot-isolation", 20, false}} {
			b.Run(modelOf(lists).Name+"/"+c.level, func(b *testing.B) {
				d := busyDatabase(lists)
				d.lag, d.checksReads = c.lag, c.reads
				ops, check := historyOf(d.run(1, count), lists), historytest.Checker(b, modelOf(lists), "consistency="+c.level)
				for b.Loop() {
					if result, err := check(b.Context(), ops); err != nil || result.Verdict != checkers.Valid || result.Figures["undecided"] != history.Null {
						b.Fatal(result, err)
					}
				}
			})
		}
	}
}
