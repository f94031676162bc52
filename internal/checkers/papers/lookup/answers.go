package lookup

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/google/btree"

	"github.com/faultline/faultline/internal/checkers/model"
)

// An answer is given at some instant between its two lines, and is right if it
// fits any one of them. Each member that it leaves out or includes rules out a
// span of instants, and the answer is wrong if those spans cover them all.
//
// For example, a lookup runs from 10 s to 12 s and leaves out the id 40. If every ring
// had to hold 40 from 11 s on, the answer may have been given before that, and is
// right. If it also holds the id 50, which asked to join only at 11.5 s, no instant is left.

type ground int

const (
	leftOut   ground = iota // the member had to be in the ring
	tooEarly                // the id had not asked to join
	tooLate                 // the member had expired
	misshapen               // the list is no set of c proper predecessors
)

// objection rules out the instants from from to to, both included.
type objection struct {
	from, to time.Duration
	ground   ground
	id       int64
	// member is nil if there is none to point at.
	member *member
}

// duty returns the instants at which every ring must hold the member.
func (s settings) duty(m *member) objection {
	to := never
	if m.crashed != never {
		to = m.crashed - s.slack - 1
	}
	return objection{later(m.acked, s.e, s.slack, 1), to, leftOut, m.id, m}
}

func (s settings) expires(m *member) time.Duration { return later(m.crashed, s.expiry, s.slack) }

func byID(a, b *member) bool {
	return a.id < b.id || a.id == b.id && a.join.Start < b.join.Start
}

// scan passes over the answers in order of invocation.
type scan struct {
	settings
	// holders lists the members that have had each id, in the order in which they asked.
	holders map[int64][]*member
	// due holds the members whose duty may overlap the present answer or a later
	// one, so that members which crashed long ago cost no time.
	due              *btree.BTreeG[*member]
	coming, retiring []*member
}

func (s settings) newScan(members []*member) *scan {
	w := &scan{settings: s, holders: map[int64][]*member{}, due: btree.NewG(16, byID)}
	for _, m := range members {
		w.holders[m.id] = append(w.holders[m.id], m)
		if duty := s.duty(m); duty.from != never && duty.from <= duty.to {
			w.coming = append(w.coming, m)
		}
	}
	w.retiring = slices.Clone(w.coming)
	slices.SortFunc(w.coming, func(a, b *member) int { return cmp.Compare(a.acked, b.acked) })
	slices.SortFunc(w.retiring, func(a, b *member) int { return cmp.Compare(a.crashed, b.crashed) })
	return w
}

func (w *scan) moveTo(a answer) {
	for ; len(w.coming) > 0 && w.duty(w.coming[0]).from <= a.ended; w.coming = w.coming[1:] {
		w.due.ReplaceOrInsert(w.coming[0])
	}
	for ; len(w.retiring) > 0 && w.duty(w.retiring[0]).to < a.began; w.retiring = w.retiring[1:] {
		w.due.Delete(w.retiring[0])
	}
}

// judgeAnswers returns how many answers are wrong.
func (s settings) judgeAnswers(ctx context.Context, h *record, findings *model.Findings) (wrong int) {
	w := s.newScan(h.members)
	for _, a := range h.answers {
		if ctx.Err() != nil {
			break
		}
		w.moveTo(a)
		if proof := cover(w.objections(a), a.began, a.ended); proof != nil {
			if wrong++; !findings.Full(correctness) {
				findings.Add(w.explain(h, a, proof))
			}
		}
	}
	return wrong
}

// behind orders ids by how far they lie before x. The order is the same on a ring of any size.
func behind(x, id int64) uint64 { return uint64(x - id - 1) }

func (w *scan) objections(a answer) []objection {
	ids := slices.Clone(a.ids)
	slices.SortFunc(ids, func(p, q int64) int { return cmp.Compare(behind(a.id, p), behind(a.id, q)) })
	var objections []objection
	for i, id := range ids {
		if id == a.id || i > 0 && id == ids[i-1] || i == w.c {
			return []objection{{0, never, misshapen, id, nil}}
		}
		objections = w.absences(objections, a, id)
	}
	// An answer of fewer than c ids claims that the ring has no more.
	reach := behind(a.id, a.id) - 1
	if len(ids) == w.c {
		reach = behind(a.id, ids[w.c-1])
	}
	walkDown(w.due, &member{id: a.id, join: model.Call{Start: -1}}, func(m *member) bool {
		distance := behind(a.id, m.id)
		for len(ids) > 0 && behind(a.id, ids[0]) < distance {
			ids = ids[1:]
		}
		if distance > reach || len(ids) > 0 && ids[0] == m.id {
			return distance <= reach
		}
		duty := w.duty(m)
		objections = append(objections, duty)
		return duty.from > a.began || duty.to < a.ended
	})
	return objections
}

// absences appends the spans within the answer's in which no ring may hold the id.
func (w *scan) absences(objections []objection, a answer, id int64) []objection {
	gap := objection{ground: tooEarly, id: id}
	for _, m := range w.holders[id] {
		if gap.to = m.asked - 1; gap.ground == tooEarly {
			gap.member = m
		}
		if max(gap.from, a.began) <= min(gap.to, a.ended) {
			objections = append(objections, gap)
		}
		if from := later(w.expires(m), 1); from > gap.from {
			gap = objection{from: from, ground: tooLate, id: id, member: m}
		}
	}
	if gap.to = never; gap.from <= a.ended {
		objections = append(objections, gap)
	}
	return objections
}

// walkDown visits every item once, counter-clockwise from the pivot, until visit returns false.
func walkDown[T any](tree *btree.BTreeG[T], pivot T, visit func(T) bool) {
	more := true
	tree.DescendLessOrEqual(pivot, func(item T) bool { more = visit(item); return more })
	if more {
		tree.DescendGreaterThan(pivot, visit)
	}
}

// cover returns the fewest objections that rule out every instant from from to to, or nil.
func cover(objections []objection, from, to time.Duration) []objection {
	slices.SortStableFunc(objections, func(a, b objection) int { return cmp.Compare(max(a.from, from), max(b.from, from)) })
	var proof []objection
	for {
		best := objection{to: from - 1}
		for ; len(objections) > 0 && objections[0].from <= from; objections = objections[1:] {
			if min(objections[0].to, to) > min(best.to, to) {
				best = objections[0]
			}
		}
		if best.to < from {
			return nil
		}
		if proof = append(proof, best); best.to >= to {
			return proof
		}
		from = best.to + 1
	}
}
