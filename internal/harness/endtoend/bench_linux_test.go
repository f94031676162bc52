package endtoend

import (
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/internal/text"
)

// BenchmarkFiveNodesServing times the whole way from typing the command until the
// history on disk shows an operation that a quorum of the five has served.
func BenchmarkFiveNodesServing(b *testing.B) {
	u := newUser(b)
	var times []time.Duration
	for b.Loop() {
		dir, began := "run"+strconv.Itoa(len(times)), time.Now()
		c := u.start("run", "quorum", "--on", "local", "--faults", "none", "--rate", "5000", "--duration", "300ms", "--settle", "1ms", "--out", dir)
		for !strings.Contains(u.read(dir+"/history.jsonl"), `"type":"ok"`) && time.Since(began) < time.Minute {
			time.Sleep(2 * time.Millisecond)
		}
		times = append(times, time.Since(began))
		c.exits(0)
	}
	slices.Sort(times)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(text.Milliseconds(times[len(times)/2]), "median-ms")
	b.ReportMetric(text.Milliseconds(times[len(times)-1]), "worst-ms")
}

// BenchmarkEchoRate asks for more than the harness can drive, and counts what it recorded as ok.
func BenchmarkEchoRate(b *testing.B) {
	const seconds = 5
	u := newUser(b)
	build := exec.Command("go", "build", "-o", u.path("go-echo"), "./examples/go-echo")
	build.Dir = testenv.Root()
	u.must(build.Run())
	var ok int
	for b.Loop() {
		ok += u.judged(checkers.Valid, "--bin", "./go-echo", "--workload", "echo", "--on", "local", "--nodes", "1",
			"--clients", "100", "--rate", "100000", "--duration", strconv.Itoa(seconds)+"s").Stats.OK
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(ok)/float64(seconds*b.N), "ops/s")
}
