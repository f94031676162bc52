package endtoend

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/testenv"
)

// The bounds are in seconds, which a machine keeps even while it runs other tests. The
// runs then mostly sleep, so they go side by side, but not beside the tests of heavy servers.
func TestThePapersSystemsOnRealProcesses(t *testing.T) {
	const (
		atom     = "atom --param delta=1s --param theta=1200ms --duration 16s "
		cristian = "cristian --nodes 4 --param d_h=3s --param d_n=4s --param d_u=600ms --param d_c=4s --param d_r=4s --duration 32s "
		halves   = "--faults partition --param partition-shapes=halves --param fault-interval=16s"
		// At this pace the planted bug shows on each of the seeds 1..500 in the simulator.
		churn = " --duration 24s --rate 40 --clients 20 --faults churn --param delta=1s --param churn-rate=0.15" +
			" --param churn-process=constant --param churn-victims=oldest"
		gossip = " --nodes 4 --duration 6s --faults crash,churn,loss --param churn-rate=0.1 --param gossip=200ms --param d=1s"
	)
	crashed := func(run outcome.Run) bool { return run.Stats.ByKind["crash"] > 0 }
	joined := func(run outcome.Run) bool { return run.Stats.ByF["join"].OK > 0 }
	beyondItsLimits := func(run outcome.Run) bool { return strings.HasPrefix(run.Reason, "assumption broken") }
	spread := func(run outcome.Run) bool {
		return crashed(run) && (run.Figures["rounds-taken"] != "" || slices.Contains(run.Broken(), "connected"))
	}
	example := filepath.Join(testenv.Root(), "examples", "discovery", "node.py")
	var runs sync.WaitGroup
	defer runs.Wait()
	for _, c := range []struct {
		name, words string
		want        checkers.Verdict
		tested      func(outcome.Run) bool
	}{
		{"cup survives crashes", "cup --duration 5s --param delta=1s", checkers.Valid, crashed},
		{"atom survives crashes", atom + "--faults crash,delay,clock", checkers.Valid, crashed},
		{"atom takes joins and leaves", atom + "--faults churn --param churn-rate=0.08 --param churn-process=constant", checkers.Valid, func(run outcome.Run) bool {
			return run.Stats.ByF["leave"].OK >= 2 && run.Stats.ByF["join"].OK >= 7
		}},
		{"a partition breaks atom", atom + halves, checkers.Invalid, beyondItsLimits},
		{"cristian survives crashes", cristian + "--faults crash,delay", checkers.Valid, crashed},
		{"a partition breaks cristian", cristian + halves, checkers.Invalid, beyondItsLimits},
		{"churn-register survives churn", "churn-register" + churn, checkers.Valid, joined},
		{"churn-set survives churn", "churn-set" + churn, checkers.Valid, joined},
		{"a deaf joiner is caught", "churn-set --bug deaf-joiner" + churn, checkers.Invalid, joined},
		{"gossip-join survives crashes", "gossip-join" + gossip, checkers.Valid, spread},
		{"the discovery example survives crashes", "--workload discovery --bin " + example + gossip, checkers.Valid, spread},
		// The load outlasts the expiry, so the last answers must leave the crashed node out.
		{"multichord survives crashes", "multichord --nodes 4 --duration 12s --settle 0.1s --faults crash,churn" +
			" --param d=1s --param gossip=600ms --param join-wait=3s --param expiry=9s", checkers.Valid, func(run outcome.Run) bool {
			return crashed(run) && run.Stats.ByF["lookup"].OK > 0
		}},
	} {
		runs.Go(func() {
			t.Run(c.name, func(t *testing.T) {
				u := newUser(t)
				if strings.Contains(c.words, ".py") {
					u.env = append(u.env, "PATH="+testenv.Python(t)+string(os.PathListSeparator)+os.Getenv("PATH"))
				}
				if run := u.judged(c.want, strings.Fields("--on local --seed 1 "+c.words)...); !c.tested(run) {
					t.Errorf("%+v, %+v", run.Result, run.Stats)
				}
			})
		})
	}
}
