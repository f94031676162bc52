package lookup

import (
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/text"
)

// judgeLatency applies Theorem 3.2 to the lookups that meet its conditions: 2c + 1
// joins came first, and no other request was open from T_e before until the bound.
func (s settings) judgeLatency(h *record, findings *model.Findings) {
	var acks []time.Duration
	for _, m := range h.members {
		acks = append(acks, m.acked)
	}
	slices.Sort(acks)
	bound := time.Duration(4*(s.bits+1)) * s.d
	lone, slowest, busyUntil := 0, time.Duration(0), time.Duration(-1)
	for i, r := range h.requests {
		quietFrom, deadline := r.began-s.expiry-s.slack, later(r.began, bound, s.slack, s.slack)
		next, _ := slices.BinarySearch(h.stabilizations, quietFrom)
		alone := (i == 0 || busyUntil < quietFrom) &&
			(i+1 == len(h.requests) || h.requests[i+1].began > deadline) &&
			(next == len(h.stabilizations) || h.stabilizations[next] > deadline)
		busyUntil = max(busyUntil, min(r.ended, r.node.crashed))
		joins, _ := slices.BinarySearch(acks, r.began+1)
		served := r.node.name == "" || r.node.joined != nil && r.node.joined.acked <= r.began
		if !alone || r.call.Invoke.F != "lookup" || joins == 0 || (joins-1)/2 < s.c || !served {
			continue
		}
		waited := min(r.ended, r.node.crashed, h.end)
		if lone, slowest = lone+1, max(slowest, waited-r.began); waited > deadline {
			findings.Violate(latency, r.call.Lines(), "The lookup of %d ran alone and had no answer for %v. The bound, 4(bits + 1)d, is %v.", r.id, waited-r.began, bound)
		}
	}
	findings.Figure("lone-lookups", history.Int(int64(lone)))
	if lone > 0 {
		findings.Figure("lone-latency-ms", history.Of(text.Milliseconds(slowest)))
	}
}
