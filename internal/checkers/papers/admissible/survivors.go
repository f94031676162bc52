package admissible

import (
	"time"

	"github.com/faultline/faultline/checkers/history"
)

// stay is a node's time in the system, from its start or its join.
type stay struct {
	since           time.Duration
	seasoned, ended bool
}

// fewestSurvivors returns the fewest nodes that stayed through any one window, and
// whether the history tells. The bound on churn serves only to keep this above zero
// (the paper's Lemma 1), and crashes that are not churn can break it as well.
func fewestSurvivors(ops []history.Op, window time.Duration) (fewest int, measured bool) {
	stays := map[string]*stay{}
	var young []*stay
	founding, seasoned := true, 0
	end := func(node string) {
		if s := stays[node]; s != nil {
			if s.ended = true; s.seasoned {
				seasoned--
			}
			delete(stays, node)
		}
	}
	for _, op := range ops {
		for ; len(young) > 0 && young[0].since+window <= op.Time; young = young[1:] {
			if young[0].seasoned = true; !young[0].ended {
				seasoned++
			}
		}
		switch node := op.Process.Name; {
		case op.Process.IsClient():
			if s := stays[op.Node]; s != nil && !s.seasoned && op.F == "join" && op.Type == history.Invoke {
				s.ended, stays[op.Node] = true, &stay{since: op.Time}
				young = append(young, stays[op.Node])
			}
			founding = false
		case op.Process.IsNemesis():
		case op.F == "start":
			end(node)
			if stays[node] = (&stay{since: op.Time, seasoned: founding}); founding {
				seasoned++
				fewest, measured = seasoned, true
			} else {
				young = append(young, stays[node])
			}
		case isDeparture(op):
			end(node)
			founding, fewest = false, min(fewest, seasoned)
		}
	}
	return fewest, measured
}
