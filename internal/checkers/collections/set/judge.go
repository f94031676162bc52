package set

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
)

// maxListed bounds the lists among the figures. Their counts are exact.
const maxListed = 1000

// tally sorts the elements by fate.
type tally struct {
	attempts, acknowledged, stable                 int
	lost, stale, neverRead, unexpected, duplicated []history.Value
	stableLatencies, lostLatencies                 []time.Duration
}

func (e *element) isStale() bool {
	return e.known != nil && e.absent != nil && e.known.End < e.absent.Start
}

func (e *element) isStable() bool {
	return e.present != nil && (e.absent == nil || e.absent.Start < e.present.Start)
}

func (s *set) judge(ended bool) objects.Outcome {
	var t tally
	var lost []lostElement
	for i := range s.elements {
		e := &s.elements[i]
		t.count(e)
		proof, isLost := s.lossOf(e, ended)
		switch {
		case e.add == nil:
		case isLost:
			t.lost, lost = append(t.lost, e.value), append(lost, lostElement{e, proof})
			t.lostLatencies = appendLatency(t.lostLatencies, e.known, e.present)
		case e.isStable():
			t.stable++
			t.stableLatencies = appendLatency(t.stableLatencies, e.known, e.absent)
		case !e.isStale():
			t.neverRead = append(t.neverRead, e.value)
		}
		if e.isStale() && !isLost {
			t.stale = append(t.stale, e.value)
			s.reportStale(e)
		}
	}
	s.reportLost(lost, t.acknowledged)
	outcome := objects.Outcome{Violations: s.violations, Figures: t.figures()}
	switch {
	case len(s.reads) == 0:
		outcome.Undecided = "no read succeeded, so nothing shows what the set holds"
	case !ended:
		outcome.Undecided = "no read succeeded after the system had settled, so nothing shows whether elements were lost"
	case t.stable == 0:
		outcome.Undecided = "no element was added and then read, so there is nothing to judge"
	}
	outcome.Idle = t.acknowledged == 0
	return outcome
}

func (t *tally) count(e *element) {
	if e.add != nil {
		t.attempts++
	}
	if e.acknowledged != nil {
		t.acknowledged++
	}
	if e.unexpected {
		t.unexpected = append(t.unexpected, e.value)
	}
	if e.duplicated {
		t.duplicated = append(t.duplicated, e.value)
	}
}

// appendLatency adds how long after an element was known a read, which may be nil, began.
func appendLatency(latencies []time.Duration, known, read *model.Call) []time.Duration {
	switch {
	case known.Complete.Time == history.NoTime:
		return latencies
	case read == nil:
		return append(latencies, 0)
	}
	return append(latencies, max(0, read.Invoke.Time+1-known.Complete.Time))
}

func (t *tally) figures() map[string]history.Value {
	figures := map[string]history.Value{
		"attempt-count": history.Of(t.attempts), "acknowledged-count": history.Of(t.acknowledged), "stable-count": history.Of(t.stable),
	}
	for name, values := range map[string][]history.Value{
		"lost": t.lost, "stale": t.stale, "never-read": t.neverRead, "unexpected": t.unexpected, "duplicated": t.duplicated,
	} {
		figures[name], figures[name+"-count"] = history.List(values[:min(len(values), maxListed)]...), history.Of(len(values))
	}
	for name, latencies := range map[string][]time.Duration{"stable-latencies": t.stableLatencies, "lost-latencies": t.lostLatencies} {
		if len(latencies) > 0 {
			figures[name] = quantiles(latencies)
		}
	}
	return figures
}

// quantiles returns whole milliseconds by quantile, as Jepsen's set-full does.
func quantiles(latencies []time.Duration) history.Value {
	slices.Sort(latencies)
	milliseconds, n := map[string]int64{}, len(latencies)
	for _, q := range []float64{0, 0.5, 0.95, 0.99, 1} {
		milliseconds[strconv.FormatFloat(q, 'f', -1, 64)] = latencies[min(n-1, int(float64(n)*q))].Milliseconds()
	}
	return history.Of(milliseconds)
}

// wants reports whether another violation of the property would be shown, and counts it.
func (s *set) wants(property string) bool {
	s.counts[property]++
	return s.counts[property] <= objects.MaxViolations
}

func (s *set) report(e *element, v checkers.Violation) {
	v.Details["element"] = e.value
	s.violations = append(s.violations, v)
}

func calls(some ...*model.Call) (all []model.Call) {
	for _, c := range some {
		if c != nil {
			all = append(all, *c)
		}
	}
	return all
}

func (s *set) reportDuplicate(e *element, read *model.Call) {
	if s.wants("duplicate") {
		s.report(e, s.Violation("duplicate", calls(e.add, read), "a read %s holds %s more than once", objects.Who(*read), objects.Show(e.value)))
	}
}

func (s *set) reportUnexpected(e *element, read *model.Call) {
	if !s.wants("unexpected") {
		return
	}
	cause := "the history has no " + s.add + " of it"
	if e.add != nil && e.add.Outcome == history.Fail {
		cause = fmt.Sprintf("its %s %s failed", s.add, objects.Who(*e.add))
	} else if e.add != nil {
		cause = fmt.Sprintf("its %s %s began only after the read had completed", s.add, objects.Who(*e.add))
	}
	s.report(e, s.Violation("unexpected", calls(e.add, read), "a read %s holds %s, but %s", objects.Who(*read), objects.Show(e.value), cause))
}

// evidence says how a call showed an element to be in the set.
func (s *set) evidence(e *element, c *model.Call) string {
	if c.Invoke.F == s.add {
		return fmt.Sprintf("the %s of %s %s was acknowledged", s.add, objects.Show(e.value), objects.Who(*c))
	}
	return fmt.Sprintf("a read %s held %s", objects.Who(*c), objects.Show(e.value))
}

func (s *set) reportStale(e *element) {
	if s.fresh && s.wants("stale") {
		s.report(e, s.Violation("stale", calls(e.add, e.known, e.absent), "%s, but a read that began afterwards %s lacks it",
			s.evidence(e, e.known), objects.Who(*e.absent)))
	}
}
