package files_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"syscall"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/testenv"
)

// BenchmarkWholeCommand times the binary on a file of unique values, with 50 clients
// and 5% timeouts, against encoding/json decoding that file and keeping nothing.
func BenchmarkWholeCommand(b *testing.B) {
	binary := testenv.Binary(b)
	for _, operations := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprintf("ops=%d", operations), func(b *testing.B) {
			path := filepath.Join(b.TempDir(), "history.jsonl")
			load := historytest.Load{Operations: operations, Clients: 50, Timeouts: 0.05}
			if err := os.WriteFile(path, historytest.Format(load.Generate(rand.New(rand.NewPCG(1, 1)), &historytest.Register{})), 0o600); err != nil {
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
				command := exec.Command(binary, "check", "--model", "register", path)
				if output, err := command.CombinedOutput(); err != nil {
					b.Fatalf("%v\n%s", err, output)
				}
				peakKiB = max(peakKiB, int64(command.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)) //nolint:unconvert // 32 bits on some processors
				cpu += command.ProcessState.UserTime() + command.ProcessState.SystemTime()
			}
			b.ReportMetric(float64(peakKiB)/1024, "peak-MiB")
			b.ReportMetric(cpu.Seconds()/float64(b.N), "cpu-s")
			b.ReportMetric(timeToDecode(b, path).Seconds(), "encoding/json-s")
		})
	}
}

func timeToDecode(b *testing.B, path string) time.Duration {
	file, err := os.Open(path)
	if err != nil {
		b.Fatal(err)
	}
	defer file.Close()
	began := time.Now()
	for decoder := json.NewDecoder(bufio.NewReader(file)); decoder.More(); {
		var line struct {
			Index, Time, Process int64
			Type, F              string
			Value                json.RawMessage
		}
		if err := decoder.Decode(&line); err != nil {
			b.Fatal(err)
		}
	}
	return time.Since(began)
}
