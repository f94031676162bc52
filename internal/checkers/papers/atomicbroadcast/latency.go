package atomicbroadcast

import (
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/text"
)

// timing holds the paper's Theorems 7.3 and 7.7: a message is delivered within
// bound, unless a node crashed less than recovery before it was multicast, or since.
type timing struct {
	given                        bool
	bound, recovery, skew, slack time.Duration
}

func (t timing) judge(h *record) {
	if !t.given {
		h.Warn("latency was not judged: it needs the parameters delta, theta and gamma")
		return
	}
	if slices.ContainsFunc(h.ops, func(op history.Op) bool { return op.Time == history.NoTime }) {
		h.Warn("latency was not judged, because some lines have no time")
		return
	}
	var crashes []time.Duration
	for _, at := range h.departures.Crashes {
		crashes = append(crashes, h.ops[at].Time)
	}
	slices.Sort(crashes)
	worst := map[int]float64{}
	for _, g := range h.groups {
		for _, n := range g.nodes {
			for _, d := range n.run {
				// The multicast took effect no later than its acknowledgement or its first delivery.
				sent, delivered := min(d.End, d.firstDelivery), h.ops[d.at].Time
				took := delivered - h.ops[sent].Time
				from, _ := slices.BinarySearch(crashes, d.Invoke.Time-t.recovery-t.slack)
				to, _ := slices.BinarySearch(crashes, delivered+t.slack+1)
				failures := max(0, to-from)
				worst[failures] = max(worst[failures], text.Milliseconds(took))
				if failures == 0 && took > t.bound+t.slack {
					h.Violate(latency, h.lines(d.Start, sent, d.at), "%s delivered %s %v after it was multicast, with no crash nearby. The bound is %v.",
						n.name, d, took.Round(time.Microsecond), t.bound)
				}
			}
		}
	}
	h.Figure("latency-bound-ms", history.Of(text.Milliseconds(t.bound)))
	h.Figure("worst-latency-ms-by-crashes", history.Of(worst))
	if calm, seen := worst[0]; seen {
		h.Figure("worst-calm-latency-ms", history.Of(calm))
	}
}
