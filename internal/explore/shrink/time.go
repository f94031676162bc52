package shrink

import (
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

// grain is the least span of time that is worth telling apart. Exact could go as fine as the
// simulator, but real hosts cannot hit so narrow a window, and the result should fail there too.
func (s *search) grain() time.Duration {
	switch {
	case s.best.plan.Simulated():
		return time.Millisecond
	case s.exact:
		return 50 * time.Millisecond
	}
	return time.Second
}

// witness returns the lines that prove the failure.
func (f failure) witness() []history.Op {
	var lines []history.Op
	for _, index := range f.Violations[0].Witness {
		if index >= 0 && index < len(f.History) {
			lines = append(lines, f.History[index])
		}
	}
	return lines
}

// witnessSpan returns when the witness begins and ends, from the start of the load.
func (f failure) witnessSpan() (from, to time.Duration) {
	_, load := f.spans()
	begin, began := f.begin()
	lines := f.witness()
	switch {
	case !began:
		return 0, 0
	case len(lines) == 0:
		return 0, load
	}
	since := func(line history.Op) time.Duration { return max(0, min(load, line.Time-begin)) }
	return since(lines[0]), since(lines[len(lines)-1])
}

// endAt ends the load of the failure's test early, and drops the faults that had not struck by then.
func (f failure) endAt(t *spec.Test, end time.Duration) {
	spans, _ := f.spans()
	all := t.Schedule
	t.Duration, t.Schedule = text.Duration(end), nemesis.Schedule{}
	for i, fault := range all {
		if fault.At.D() < end && (isTimed(fault) || spans[i].struck && spans[i].from < end) {
			t.Schedule = append(t.Schedule, fault)
		}
	}
}

// cutEnd stops the load just after the witness, and then looks for an earlier
// end that fails as well.
func (s *search) cutEnd() {
	tryEnd := func(end time.Duration) bool {
		end = end.Truncate(s.grain()) + s.grain()
		return end < s.best.plan.Test.Duration.D() && s.try(func(t *spec.Test) { s.best.endAt(t, end) })
	}
	_, to := s.best.witnessSpan()
	if !s.exact {
		// The next run's timing will differ, so leave it room.
		_ = tryEnd(to+2*s.grain()) || tryEnd(to+6*s.grain())
		return
	}
	// A witness within the load is usually the first, so with costly runs no earlier one is sought.
	_, load := s.best.spans()
	if tryEnd(to); to < load && !s.best.plan.Simulated() {
		return
	}
	for low := time.Duration(0); !s.over(); {
		high := s.best.plan.Test.Duration.D()
		if high-low <= max(2*s.grain(), high/16) {
			return
		}
		if middle := (low + high) / 2; !tryEnd(middle) {
			low = middle
		}
	}
}

// cutStart removes the calm before the first fault.
func (s *search) cutStart() {
	if len(s.best.plan.Schedule) == 0 {
		return
	}
	for _, calm := range []time.Duration{time.Second, 3 * time.Second} {
		shift := (s.best.plan.Schedule[0].At.D() - calm).Truncate(time.Second)
		if shift <= 0 || s.try(func(t *spec.Test) { moveEarlier(t, shift) }) {
			return
		}
	}
}

func moveEarlier(t *spec.Test, shift time.Duration) {
	t.Duration -= text.Duration(shift)
	for i := range t.Schedule {
		t.Schedule[i].At -= text.Duration(shift)
	}
}
