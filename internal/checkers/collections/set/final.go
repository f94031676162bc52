package set

import (
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/checkers/model"
)

// finalReads returns the last read of each node once the system had settled, and
// whether the history came to an end at which a missing element counts as lost.
func (s *set) finalReads() (finals map[*model.Call]bool, ended bool) {
	isFinal := s.IsFinal
	marked := s.Settled != model.Never || slices.ContainsFunc(s.Calls, s.IsFinal)
	if !marked {
		if wasCutShort(s.History) {
			return nil, false
		}
		// Jepsen takes the end of a history as final. So do we, for each node that was read after the last add.
		lastAdd := s.lastAddLine()
		isFinal = func(c model.Call) bool { return c.Invoke.Node != "" && c.Start > lastAdd }
	}
	finals = map[*model.Call]bool{}
	readers := map[history.Process]bool{}
	for _, read := range slices.Backward(s.reads) {
		if reader := readerOf(read); isFinal(*read) && !readers[reader] {
			finals[read], readers[reader] = true, true
		}
	}
	return finals, !marked || len(finals) > 0
}

// readerOf returns the node that answered a read or, where the history names none, its client.
func readerOf(read *model.Call) history.Process {
	if read.Invoke.Node != "" {
		return history.Process{Name: read.Invoke.Node}
	}
	return read.Invoke.Process
}

func (s *set) lastAddLine() (position int) {
	for _, c := range s.Calls {
		if c.Invoke.F != s.add {
			continue
		}
		if position = max(position, c.Start); c.End != model.Never {
			position = max(position, c.End)
		}
	}
	return position
}

// wasCutShort reports whether a history with no settled line is of a run that would have had one.
// Only our own runs announce their load with a begin line.
func wasCutShort(ops []history.Op) bool {
	return slices.ContainsFunc(ops, func(op history.Op) bool { return op.F == events.Begin && op.Process.IsNemesis() })
}
