package shrink

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

// span is when a fault was in force, from the start of the load. A schedule only says when it
// was due: a fault may wait for the system, for a trigger or for its aim, end early, or be left out.
type span struct {
	struck   bool
	from, to time.Duration
	// victims are those that the history names.
	victims []string
}

// begin returns when the load began, or false if it never did.
func (f failure) begin() (time.Duration, bool) {
	at := slices.IndexFunc(f.History, func(op history.Op) bool { return op.F == events.Begin && op.Process.IsNemesis() })
	if at < 0 {
		return 0, false
	}
	return f.History[at].Time, true
}

// spans returns a span for each entry of the schedule, and how long the load went on.
func (f failure) spans() (spans []span, load time.Duration) {
	spans, load = make([]span, len(f.plan.Schedule)), f.plan.Test.Duration.D()
	begin, _ := f.begin()
	stopped := make([]bool, len(spans))
	for i := range f.History {
		op := &f.History[i]
		var line nemesis.Line
		if !op.Process.IsNemesis() || op.Value == history.Null || op.Value.Decode(&line) != nil || line.ID < 0 || line.ID >= len(spans) {
			continue
		}
		s, at := &spans[line.ID], op.Time-begin
		switch verb, _ := strings.CutSuffix(op.F, string(f.plan.Schedule[line.ID].Kind)); verb {
		case events.StartFault, "":
			// A flapping fault starts again and again, and an instant one has no stop.
			if stopped[line.ID], s.to = verb == "", at; !s.struck {
				s.struck, s.from, s.victims, load = true, at, line.Nodes, max(load, at)
			}
		case events.StopFault:
			stopped[line.ID], s.to = true, at
		}
	}
	for i := range spans {
		if spans[i].struck && !stopped[i] || spans[i].to > load {
			spans[i].to = load
		}
	}
	return spans, load
}

// faultsDuring returns the entries of the schedule that were in force at some time between the two.
func (f failure) faultsDuring(from, to time.Duration) (faults []nemesis.Fault) {
	spans, _ := f.spans()
	for i, s := range spans {
		if s.struck && s.from <= to && s.to >= from {
			faults = append(faults, f.plan.Schedule[i])
		}
	}
	return faults
}

// isTimed reports whether a fault keeps to the schedule's times, whatever the system does.
func isTimed(f nemesis.Fault) bool { return f.Wait == 0 && f.After == "" && !f.Brief && !f.Optional }

func allTimed(schedule nemesis.Schedule) bool {
	return !slices.ContainsFunc(schedule, func(f nemesis.Fault) bool { return !isTimed(f) })
}

// asItHappened returns the faults that struck, each with the time and the victims that it had.
// The gaps between them are those that the system was given, so this asks no more of it.
func (f failure) asItHappened() (faults nemesis.Schedule, load time.Duration) {
	spans, load := f.spans()
	faults = nemesis.Schedule{}
	for i, s := range spans {
		fault := f.plan.Schedule[i]
		if !s.struck {
			continue
		}
		if fault.After != "" && fault.Shape == nemesis.One && len(fault.Nodes) == 0 {
			fault.Nodes = s.victims // the trigger chose it
		}
		if fault.At = text.Duration(s.from); fault.Aim != "" {
			// Its line was written at the kill, and it must be ready before the call that it hit.
			fault.At = max(0, fault.At-fault.Hold-text.Duration(time.Millisecond))
		}
		if fault.Brief && s.to > s.from {
			fault.For = text.Duration(s.to - s.from)
		}
		fault.Wait, fault.After, fault.Log, fault.Brief, fault.Optional = 0, "", "", false, false
		faults, load = append(faults, fault), max(load, s.from+min(fault.For.D(), isolatedLength))
	}
	slices.SortStableFunc(faults, byTime)
	return faults, load
}

func byTime(a, b nemesis.Fault) int { return cmp.Compare(a.At, b.At) }

// fixTimes gives each fault the time at which it struck. A fault that waits for the system moves
// whenever an operation or an earlier fault is removed, which would spoil most other edits.
func (s *search) fixTimes() {
	if allTimed(s.best.plan.Schedule) {
		return
	}
	faults, load := s.best.asItHappened()
	s.try(func(t *spec.Test) { t.Schedule, t.Duration = faults, text.Duration(load) })
}
