package search

import (
	"cmp"
	"slices"
)

// window is a stretch of a history, with everything that could have happened
// before it taken as possible. If it has no order, then neither has the history.
type window[S comparable] struct {
	ops    []Op
	states []S
	// end is the position of the last completion that counts.
	end int32
}

// leniency says how much of the history a window leaves out.
type leniency struct {
	// completions is how far back it reaches.
	completions int
	// plenty is the size from which a stock is taken to be endless, and so need not be counted.
	plenty int
	// spent says that the exact search was made, and found an order.
	spent bool
}

var firstLeniency = leniency{completions: 8, plenty: 1}

// refute tries ever stricter windows before the furthest point, and returns one that has no order.
func (s *solver[S]) refute(l *leniency, work int64) *window[S] {
	defer s.meter.allow(work)()
	for !l.spent {
		w, whole, counted := s.window(*l)
		if w.impossible(s.step, s.meter) {
			return w
		}
		if s.meter.exhausted() {
			return nil
		}
		l.spent = whole && counted
		l.completions = min(3*l.completions, len(s.ops))
		if !counted {
			l.plenty *= 2
		}
	}
	return nil
}

// window returns the window before the furthest point, whether it starts at the
// history's start, and whether it counts every stock.
func (s *solver[S]) window(l leniency) (w *window[S], whole, counted bool) {
	w = &window[S]{end: s.furthest.inFlight[0].End}
	if from := s.checkpoints[s.checkpointBefore(s.furthest.completed-l.completions)].cursor; from.completed > 0 && s.States != nil {
		w.ops, counted = s.opsSince(from, w.end, l.plenty)
		if w.states = s.States(w.ops); w.states != nil {
			return w, false, counted
		}
	}
	// Without a list of states they may be endless, and an endless stock would then never stop making new ones.
	if s.States == nil {
		l.plenty = len(s.ops) + 1
	}
	w.ops, counted = s.opsSince(cursor{}, w.end, l.plenty)
	w.states = []S{s.Initial}
	return w, true, counted
}

func (s *solver[S]) opsSince(from cursor, end int32, plenty int) (ops []Op, counted bool) {
	for _, p := range from.inFlight {
		p.optional = true // it may have taken effect already
		ops = append(ops, p.Op)
	}
	for _, op := range s.ops[from.invoked:s.furthest.invoked] {
		if op.End != Never {
			ops = append(ops, op)
		}
	}
	counted = true
	start := s.ops[s.completions[from.completed]].End
	for _, stock := range s.stocks {
		begun, _ := slices.BinarySearchFunc(stock.ops, end, func(op Op, end int32) int { return cmp.Compare(op.Start, end) })
		switch first := stock.ops[0]; {
		case stock.until < start:
		case begun >= plenty:
			first.reusable, first.Until, counted = true, stock.until, false
			ops = append(ops, first)
		default:
			ops = append(ops, stock.ops[:begun]...)
		}
	}
	slices.SortFunc(ops, func(a, b Op) int { return cmp.Compare(a.Start, b.Start) })
	s.meter.used += int64(len(ops) + len(s.stocks))
	return ops, counted
}

// impossible reports whether the window certainly has no order. If so it moves the end to where the last one failed.
func (w *window[S]) impossible(step func(S, int32) (S, bool), m *meter) bool {
	ops := slices.DeleteFunc(slices.Clone(w.ops), func(op Op) bool { return op.Start > w.end || (op.optional && op.Kind == Read) })
	m.used += int64(len(w.ops) + len(w.states))
	classes := Classes[int32]{}
	for i := range ops {
		ops[i].Class = classes.Of(ops[i].Class)
	}
	s := newSweep(ops, w.states, step, m)
	for s.completed < len(s.completions) && s.now() <= w.end {
		if !s.advance() {
			if m.exhausted() {
				return false
			}
			w.end = s.now()
			return true
		}
	}
	return false
}

// required returns the positions in ops of the operations that must take effect by the end.
func (w *window[S]) required() (positions []int) {
	for i, op := range w.ops {
		if !op.optional && op.End <= w.end {
			positions = append(positions, i)
		}
	}
	return positions
}

// shrink makes as many operations optional as it can while the window stays
// impossible. Dropping them instead would prove nothing: a read is trivially
// wrong once its write is gone. What is left has no order whatever the others did.
func (w *window[S]) shrink(step func(S, int32) (S, bool), m *meter, workPerTry int64) {
	for i := range w.ops {
		w.ops[i].optional = w.ops[i].optional || (w.ops[i].End > w.end && w.ops[i].End != Never)
	}
	for size := len(w.required()); size > 1; {
		size = (size + 1) / 2
		for chunk := range slices.Chunk(w.required(), size) {
			if m.exhausted() {
				return
			}
			w.setOptional(chunk, true)
			restore := m.allow(workPerTry)
			if !w.impossible(step, m) {
				w.setOptional(chunk, false)
			}
			restore()
		}
	}
}

func (w *window[S]) setOptional(positions []int, optional bool) {
	for _, i := range positions {
		w.ops[i].optional = optional
	}
}
