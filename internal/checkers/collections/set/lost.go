package set

import (
	"fmt"
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
)

// loss proves that an element was lost: one call shows that it was in the set, and a later read lacks it.
type loss struct {
	known, read *model.Call
	// final says that the read is a node's final one, and not merely the last of the history.
	final bool
}

type lostElement struct {
	*element
	loss
}

// lossOf reports whether an element was lost. Every final read must hold what was
// known before the system settled, so the order of those reads cannot change the answer.
func (s *set) lossOf(e *element, ended bool) (loss, bool) {
	for _, known := range []*model.Call{e.acknowledged, e.known} {
		for _, final := range slices.Backward(e.lackedBy) {
			if known != nil && known.End < min(final.Start, s.Settled) {
				return loss{known, final, true}, true
			}
		}
	}
	if e.dropped != nil {
		return *e.dropped, true
	}
	return loss{known: e.known, read: e.absent}, ended && e.isStale() && !e.isStable()
}

// reportLost reports the first few lost elements. Those that no node has are data
// loss, while the others may only show a replica that lags, so the former take all the room.
func (s *set) reportLost(lost []lostElement, acknowledged int) {
	gone := slices.DeleteFunc(slices.Clone(lost), func(e lostElement) bool { return e.heldBy != nil })
	shown, total := lost, lossTotal(lost, len(gone), acknowledged)
	if len(gone) > 0 {
		shown = gone
	}
	for _, e := range shown[:min(len(shown), objects.MaxViolations)] {
		which, anomaly, where := "the last read", "lost", ""
		if e.final {
			which = "a final read"
		}
		if e.heldBy != nil {
			anomaly, where = "diverged", fmt.Sprintf("At the end %s lacks what %s has. ", readerName(e.read), readerName(e.heldBy))
		} else if len(e.lackedBy) > 0 {
			where = "At the end no node has it. "
		}
		v := s.SettledViolation("lost", calls(e.add, e.loss.known, e.read, e.heldBy), "%s, but %s %s lacks it. %s%s",
			s.evidence(e.element, e.loss.known), which, objects.Who(*e.read), where, total)
		v.Details["anomaly"] = history.Text(anomaly)
		s.report(e.element, v)
	}
}

func readerName(read *model.Call) string {
	reader := readerOf(read)
	if reader.IsClient() {
		return "process " + reader.String()
	}
	return reader.Name
}

// lossTotal counts losses against the acknowledged elements, since an add that failed or timed out promised nothing.
func lossTotal(lost []lostElement, gone, acknowledged int) string {
	onlyRead := 0
	for _, e := range lost {
		if e.acknowledged == nil {
			onlyRead++
		}
	}
	total := fmt.Sprintf("Lost in all: %d of %d acknowledged", len(lost)-onlyRead, acknowledged)
	if onlyRead > 0 {
		total += fmt.Sprintf(", and %d that had only been read", onlyRead)
	}
	switch elsewhere := len(lost) - gone; {
	case gone == 0:
		total += "; each is still on some node"
	case elsewhere > 0:
		total += fmt.Sprintf("; %d of these still on some node", elsewhere)
	}
	return total
}
