package simtest

import (
	"encoding/json"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/backends/local"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/testenv"
)

// Locally runs real processes, with words for arguments of `faultline run`. If the machine
// is too busy to keep the delay bound, it tries again with patientWords added, and then skips.
func Locally(t *testing.T, words, patientWords string) (run outcome.Run) {
	t.Helper()
	binary := testenv.Binary(t)
	testenv.Need(t, "the local backend", local.Probe(t.Context(), binary))
	for _, more := range []string{"", patientWords} {
		command := exec.CommandContext(t.Context(), binary, strings.Fields("run --on local --seed 1 --json "+words+" "+more)...)
		var stderr strings.Builder
		command.Dir, command.Stderr = t.TempDir(), &stderr
		output, err := command.Output()
		if run = (outcome.Run{}); json.Unmarshal(output, &run) != nil {
			t.Fatalf("%v: %s", err, stderr.String())
		}
		if run.Verdict != checkers.Unknown || !slices.Contains(run.Broken(), "delay") {
			return run
		}
	}
	t.Skipf("the machine is too busy: %s", run.Reason)
	return run
}
