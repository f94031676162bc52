package lookup

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
)

// maxRingShown bounds the ids in a violation's picture of the ring.
const maxRingShown = 128

func (w *scan) explain(h *record, a answer, proof []objection) checkers.Violation {
	witness := a.call.Lines()
	var reasons []string
	for _, o := range proof {
		reasons = append(reasons, w.reason(h, a, o))
		if o.member == nil {
			continue
		}
		witness = append(witness, o.member.join.Lines()...)
		if o.ground == tooLate {
			witness = append(witness, o.member.crashLine.Index)
		}
	}
	message := fmt.Sprintf("The answer to the lookup of %d %s.", a.id, strings.Join(reasons, ", and "))
	if len(proof) > 1 {
		message += " No instant of the lookup excuses all of that."
	}
	ring, expected := w.ringFor(h, a)
	return checkers.Violation{
		Property: correctness, Message: message, Witness: witness,
		Details: map[string]history.Value{
			"target": history.Int(a.id), "bits": history.Int(int64(w.bits)),
			"returned": history.Of(a.ids), "expected": history.Of(expected), "ring": history.Of(ring),
		},
	}
}

func (w *scan) reason(h *record, a answer, o objection) string {
	who := fmt.Sprint(o.id)
	if o.member != nil && o.member.name != "" {
		who += " (" + o.member.name + ")"
	}
	ago := func(t time.Duration, limit string, bound time.Duration) string {
		if !h.timed {
			return "earlier"
		}
		return fmt.Sprintf("%v earlier (%s is %v)", a.ended-t, limit, bound)
	}
	switch {
	case o.ground == leftOut:
		return fmt.Sprintf("leaves out %s, which is near enough and joined %s", who, ago(o.member.acked, "e", w.e))
	case o.ground == tooLate:
		return fmt.Sprintf("holds %s, which crashed %s", who, ago(o.member.crashed, "expiry", w.expiry))
	case o.ground == tooEarly:
		return fmt.Sprintf("holds %s, which had not joined", who)
	case len(a.ids) > w.c:
		return fmt.Sprintf("holds %d ids, although c is %d", len(a.ids), w.c)
	case o.id == a.id:
		return "holds the target itself, which is no proper predecessor"
	}
	return fmt.Sprintf("holds %s twice", who)
}

// ringFor returns the ids that the ring had to hold when the answer came, and the
// right answer that is closest to the one given.
func (w *scan) ringFor(h *record, a answer) (ring, expected []int64) {
	ring, expected = []int64{}, []int64{}
	for _, m := range h.members {
		duty := w.duty(m)
		needed := duty.from <= a.ended && a.ended <= duty.to
		if needed {
			ring = append(ring, m.id)
		}
		if m.id != a.id && (needed || m.asked <= a.ended && a.ended <= w.expires(m) && slices.Contains(a.ids, m.id)) {
			expected = append(expected, m.id)
		}
	}
	nearestFirst := func(ids []int64) []int64 {
		slices.SortFunc(ids, func(p, q int64) int { return cmp.Compare(behind(a.id, p), behind(a.id, q)) })
		return slices.Compact(ids)
	}
	if ring = nearestFirst(ring); len(ring) > maxRingShown {
		ring = slices.Delete(ring, maxRingShown/2, len(ring)-maxRingShown/2)
	}
	slices.Sort(ring)
	expected = nearestFirst(expected)
	return ring, expected[:min(w.c, len(expected))]
}
