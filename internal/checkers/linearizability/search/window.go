package search

import (
	"cmp"
	"slices"
)

// window is a stretch of a history that may start in any of its states. It allows all that
// the whole history does and more, so if it has no order, then neither has the history.
type window[S comparable] struct {
	ops    []Op
	states []S
	// end is the position of the last completion that counts.
	end int32
}

// leniency says how much a window simplifies. A lenient one is quick to check, and a strict one refutes more.
type leniency struct {
	// completions is how far back it reaches.
	completions int
	// endlessFrom is the size from which a pool is treated as endless, which spares counting its use.
	endlessFrom int
	// exhausted says that the strictest window was tried, and has an order.
	exhausted bool
}

var firstLeniency = leniency{completions: 8, endlessFrom: 1}

// refute tries ever stricter windows before the furthest point, and returns one that has no order.
func (s *solver[S]) refute(l *leniency, work int64) *window[S] {
	defer s.meter.allow(work)()
	for !l.exhausted {
		w, whole, counted := s.window(*l)
		if w.impossible(s.step, s.meter) {
			return w
		}
		if s.meter.exhausted() {
			return nil
		}
		l.exhausted = whole && counted
		l.completions = min(3*l.completions, len(s.ops))
		if !counted {
			l.endlessFrom *= 2
		}
	}
	return nil
}

// window returns the window that ends where the scan is stuck. Whole says that it starts
// at the history's start, and counted that it treats no pool as endless.
func (s *solver[S]) window(l leniency) (w *window[S], whole, counted bool) {
	w = &window[S]{end: s.furthest.inFlight[0].End}
	if from := s.checkpoints[s.checkpointBefore(s.furthest.completed-l.completions)].cursor; from.completed > 0 && s.States != nil {
		w.ops, counted = s.opsSince(from, w.end, l.endlessFrom)
		if w.states = s.States(w.ops); w.states != nil {
			return w, false, counted
		}
	}
	// A model that cannot list its states may have infinitely many. An endless pool could
	// then make new ones for ever, so every pool is counted.
	if s.States == nil {
		l.endlessFrom = len(s.ops) + 1
	}
	w.ops, counted = s.opsSince(cursor{}, w.end, l.endlessFrom)
	w.states = []S{s.Initial}
	return w, true, counted
}

// opsSince returns the operations that can take effect between a cursor and an end.
func (s *solver[S]) opsSince(from cursor, end int32, endlessFrom int) (ops []Op, counted bool) {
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
	for _, pool := range s.pools {
		begun, _ := slices.BinarySearchFunc(pool.ops, end, func(op Op, end int32) int { return cmp.Compare(op.Start, end) })
		switch first := pool.ops[0]; {
		case pool.until < start:
		case begun >= endlessFrom:
			first.reusable, first.Until, counted = true, pool.until, false
			ops = append(ops, first)
		default:
			ops = append(ops, pool.ops[:begun]...)
		}
	}
	slices.SortFunc(ops, func(a, b Op) int { return cmp.Compare(a.Start, b.Start) })
	s.meter.used += int64(len(ops) + len(s.pools))
	return ops, counted
}

// impossible reports whether the window certainly has no order. If so, it moves the
// end back to the completion that no configuration survived.
func (w *window[S]) impossible(step func(S, int32) (S, bool), m *meter) bool {
	ops := slices.DeleteFunc(slices.Clone(w.ops), func(op Op) bool { return op.Start > w.end || (op.optional && op.Kind == Read) })
	m.used += int64(len(w.ops) + len(w.states))
	classes := Classes[int32]{}
	for i := range ops {
		ops[i].Class = classes.Of(ops[i].Class)
	}
	s := newScan(ops, w.states, step, m)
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

// shrink finds a small witness. It makes as many operations optional as it can while the
// window stays impossible, so those still required have no order whatever the others did.
// Dropping operations instead would prove nothing: any read is wrong once its write is gone.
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
