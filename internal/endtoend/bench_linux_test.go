package endtoend

import (
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/text"
)

// BenchmarkFiveNodesServing times the whole way from typing the command until all five
// are up and a quorum of them has served an operation. The history reaches the disk in
// batches, so that moment is counted back from the writing of its last line.
func BenchmarkFiveNodesServing(b *testing.B) {
	u := newUser(b)
	var times []time.Duration
	for b.Loop() {
		dir, began := "run"+strconv.Itoa(len(times)), time.Now()
		u.start("run", "quorum", "--on", "local", "--faults", "none", "--rate", "1000", "--duration", "300ms", "--settle", "1ms", "--out", dir).exits(0)
		written, err := os.Stat(u.path(dir + "/history.jsonl"))
		u.must(err)
		ops := historytest.Parse(b, u.read(dir+"/history.jsonl"))
		served := ops[slices.IndexFunc(ops, func(op history.Op) bool { return op.Type == history.OK })]
		times = append(times, written.ModTime().Sub(began)-(ops[len(ops)-1].Time-served.Time))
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
	u.build("go-echo", "go-echo")
	var ok int
	for b.Loop() {
		ok += u.judged(checkers.Valid, "--bin", "./go-echo", "--workload", "echo", "--on", "local", "--nodes", "1",
			"--clients", "100", "--rate", "100000", "--duration", strconv.Itoa(seconds)+"s").Stats.OK
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(ok)/float64(seconds*b.N), "ops/s")
}
