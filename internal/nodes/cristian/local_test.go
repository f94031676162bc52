package cristian_test

import (
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/testenv/simtest"
)

const patiently = "--param d_h=3s --param d_n=4s --param d_u=600ms --param d_c=3s --param d_r=4s --duration 40s"

func TestRealProcessesSurviveCrashes(t *testing.T) {
	t.Parallel()
	run := simtest.Locally(t, "cristian --nodes 4 --duration 8s --faults crash,delay", patiently)
	if run.Verdict != checkers.Valid || run.Stats.ByKind["crash"] == 0 {
		t.Errorf("%+v, %+v", run.Result, run.Stats)
	}
}

func TestARealPartitionBreaksTheGroup(t *testing.T) {
	t.Parallel()
	run := simtest.Locally(t, "cristian --nodes 4 --duration 8s --faults partition --param partition-shapes=halves --param fault-interval=8s", patiently)
	if run.Verdict != checkers.Invalid || !strings.Contains(run.Reason, "assumption broken") {
		t.Errorf("%+v, %+v", run.Result, run.Stats)
	}
}
