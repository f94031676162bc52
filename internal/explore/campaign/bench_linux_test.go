package campaign

import (
	"fmt"
	"os/exec"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/testenv"
)

// measure returns a campaign's wall time, and the peak memory of its largest process in MiB.
func measure(b *testing.B, runs int, flags ...string) (time.Duration, float64) {
	b.Helper()
	dir := b.TempDir()
	command := exec.Command(testenv.Binary(b), append([]string{"campaign", "quorum", "--seeds", "1.." + strconv.Itoa(runs), "--out", dir}, flags...)...)
	began := time.Now()
	output, _ := command.CombinedOutput() // a run this short may be unknown
	took := time.Since(began)
	if summary, err := Load(dir); err != nil || summary.Runs != runs || summary.Errors > 0 {
		b.Fatalf("%v\n%s", err, output)
	}
	return took, float64(command.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) / 1024
}

func BenchmarkJobs(b *testing.B) {
	const runs = 1000
	for b.Loop() {
		one, _ := measure(b, runs, "--jobs", "1")
		two, _ := measure(b, runs, "--jobs", "2")
		b.ReportMetric(runs/one.Seconds(), "runs/s-1-job")
		b.ReportMetric(runs/two.Seconds(), "runs/s-2-jobs")
		b.ReportMetric(one.Seconds()/two.Seconds(), "speedup")
	}
}

// BenchmarkMemory makes its runs short, so that what the campaign keeps of each would show.
func BenchmarkMemory(b *testing.B) {
	for b.Loop() {
		for _, runs := range []int{10_000, 100_000} {
			_, peak := measure(b, runs, "--jobs", "2", "--nodes", "3", "--duration", "100ms", "--faults", "delay")
			b.ReportMetric(peak, fmt.Sprintf("MiB-%d-runs", runs))
		}
	}
}
