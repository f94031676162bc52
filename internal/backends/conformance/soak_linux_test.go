package conformance

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/faultline/faultline/checkers"
)

const everyFault = "partition,crash,pause,delay,loss,duplicate,reorder,clock"

// soakHosts leaves room for churn.
const soakHosts = 16

// TestSoak runs the correct systems on fresh seeds, and demands that none is found
// invalid. scripts/soak runs it.
func TestSoak(t *testing.T) {
	runs, _ := strconv.Atoi(os.Getenv("FAULTLINE_SOAK"))
	if runs == 0 {
		t.Skip("set FAULTLINE_SOAK to the number of runs on each backend")
	}
	tests := [][]string{
		{"quorum", "--faults", everyFault}, {etcdExample(t), "--faults", everyFault}, {"atom"},
		{"cup"}, {"churn-register"}, {"churn-set"}, {"gossip-join"}, {"cristian"}, {"multichord"},
	}
	if only := os.Getenv("FAULTLINE_SOAK_ONLY"); only != "" {
		tests = slices.DeleteFunc(tests, func(test []string) bool {
			return !slices.ContainsFunc(strings.Split(only, ","), func(name string) bool { return strings.Contains(test[0], name) })
		})
	}
	if os.Getenv("FAULTLINE_SOAK_BUSY") != "" {
		for range runtime.NumCPU() {
			spinner := exec.CommandContext(t.Context(), "sh", "-c", "while :; do :; done")
			check(t, spinner.Start())
		}
	}
	kept, err := os.MkdirTemp("", "faultline-soak-")
	check(t, err)
	defer os.Remove(kept) // if it is empty
	var mu sync.Mutex
	verdicts := map[checkers.Verdict]int{}
	onEachBackend(t, soakHosts, func(t *testing.T, s site) {
		for i := range runs {
			// The backends start at different tests, so that the heavy ones do not meet.
			test := tests[(i+3*slices.Index(realBackends, s.on))%len(tests)]
			dir := filepath.Join(kept, string(s.on)+strconv.Itoa(i))
			run, c := s.judge(t, slices.Concat(test, []string{"--duration", "6s", "--out", dir})...)
			t.Logf("%s on %s, seed %d: %s %s", filepath.Base(test[0]), s.on, run.Seed, run.Verdict, run.Reason)
			mu.Lock()
			verdicts[run.Verdict]++
			mu.Unlock()
			if run.Verdict == checkers.Valid {
				check(t, os.RemoveAll(dir))
			} else if run.Verdict != checkers.Unknown {
				t.Error(c)
			}
		}
	})
	t.Logf("%d valid, %d unknown, %d invalid, %d errors; all but the valid runs are kept in %s",
		verdicts[checkers.Valid], verdicts[checkers.Unknown], verdicts[checkers.Invalid], verdicts[""], kept)
}
