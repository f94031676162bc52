package register

import (
	"fmt"
	"slices"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/linearizability/search"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
)

// maxLinks bounds how much of a chain of compare-and-sets a witness shows.
const maxLinks = 6

func (r *register) show(value int32) string { return objects.Show(r.values[value]) }

func (r *register) call(i int32) model.Call { return r.Calls[r.accesses[i].call] }

// describe names an access, as in "the write of 3 (process 1, index 7)".
func (r *register) describe(i int32) string {
	a, c := r.accesses[i], r.call(i)
	switch c.Invoke.F {
	case "read":
		return fmt.Sprintf("the read of %s %s", r.show(a.from), objects.Who(c))
	case "write":
		return fmt.Sprintf("the write of %s %s", r.show(a.to), objects.Who(c))
	}
	return fmt.Sprintf("the cas from %s to %s %s", r.show(a.from), r.show(a.leaves()), objects.Who(c))
}

// observed says what an access saw, as in "a read (process 1, index 7) returned 3".
func (r *register) observed(i int32) string {
	a, c := r.accesses[i], r.call(i)
	if c.Invoke.F == "read" {
		return fmt.Sprintf("a read %s returned %s", objects.Who(c), r.show(a.from))
	}
	return fmt.Sprintf("a cas to %s %s found %s", r.show(a.leaves()), objects.Who(c), r.show(a.from))
}

// violation returns a breach of the given kind that the accesses prove.
func (r *register) violation(anomaly string, accesses []int32, format string, args ...any) checkers.Violation {
	var calls []model.Call
	for _, i := range accesses {
		if i != none {
			calls = append(calls, r.call(i))
		}
	}
	v := r.Violation(search.Property, calls, format, args...)
	v.Details["anomaly"] = history.Text(anomaly)
	return v
}

// writerBefore returns the last update to a value that began before a position, or none.
func (r *register) writerBefore(value, position int32) int32 {
	found := none
	for i, a := range r.accesses {
		if a.start > position {
			break
		}
		if a.to == value {
			found = int32(i)
		}
	}
	return found
}

// plainestOverwriter returns an update that ran wholly between a value's writer and
// its stale observer, as that needs no further argument. The fallback is an access
// that ran between them, and may be only a read of the newer value.
func (r *register) plainestOverwriter(observer, writer, fallback int32) int32 {
	stale, after := r.accesses[observer], none
	if writer != none {
		after = r.accesses[writer].end
	}
	for i := observer - 1; i >= 0 && r.accesses[i].start > after; i-- {
		if a := r.accesses[i]; a.to != none && a.to != stale.from && a.end < stale.start {
			return i
		}
	}
	return fallback
}

func (r *register) stale(observer, writer, later int32) checkers.Violation {
	later = r.plainestOverwriter(observer, writer, later)
	why, source := fmt.Sprintf("that is the initial value, and %s had completed before it began", r.describe(later)), none
	if writer != none {
		why = fmt.Sprintf("before it began, %s had completed, and after that %s had run and completed", r.describe(writer), r.describe(later))
	}
	if a := r.accesses[later]; a.to == none {
		source = r.writerBefore(a.from, a.end)
	}
	v := r.violation("stale-read", []int32{observer, writer, later, source}, "%s, which was stale: %s", r.observed(observer), why)
	v.Details["returned"], v.Details["expected"] = r.values[r.accesses[observer].from], r.values[r.accesses[later].leaves()]
	return v
}

// unwritten explains an access that saw a value which nothing can have written in time.
func (r *register) unwritten(observer int32, more ...int32) checkers.Violation {
	a, witness := r.accesses[observer], append(more, observer)
	var v checkers.Violation
	if failed, ok := r.failedWriter(r.values[a.from], int(a.end)); ok {
		v = r.violation("failed-write-read", witness, "%s, so a failed write was read: the %s of that value %s failed, and nothing else had written it",
			r.observed(observer), failed.Invoke.F, objects.Who(failed))
		v.Witness = append(v.Witness, failed.Lines()...)
	} else if future := int32(slices.IndexFunc(r.accesses, func(w access) bool { return w.to == a.from })); future != none {
		v = r.violation("future-read", append(witness, future), "%s before anything had begun to write it; %s began later",
			r.observed(observer), r.describe(future))
	} else {
		v = r.violation("unwritten-value", witness, "%s, which nothing wrote; the register starts as %s",
			r.observed(observer), r.show(initial))
	}
	v.Details["returned"] = r.values[a.from]
	return v
}

func (r *register) failedWriter(value history.Value, before int) (model.Call, bool) {
	for _, c := range slices.Backward(r.Calls) {
		if c.Outcome != history.Fail || c.Start > before || c.Invoke.F == "read" {
			continue
		}
		written := r.Argument(c)
		if c.Invoke.F == "cas" {
			_, written, _ = objects.Pair(written)
		}
		if written == value {
			return c, true
		}
	}
	return model.Call{}, false
}

// proof returns the accesses, each with the updates that led to its value and,
// if it timed out, with what shows that it took effect.
func (c chains) proof(accesses ...int32) []int32 {
	all := slices.Clone(accesses)
	for _, i := range accesses {
		for link, n := i, 0; link != none && c.accesses[link].from != none && n < maxLinks; n++ {
			link = c.writer[c.accesses[link].from]
			all = append(all, link)
		}
		for link, n := i, 0; link != none && !c.accesses[link].completed() && n < len(c.accesses); n++ {
			link = c.observerOf(c.accesses[link].to)
			all = append(all, link)
		}
	}
	return all
}

func (c chains) observerOf(value int32) int32 {
	if read := c.reads[value].first; read != none {
		return read
	}
	return c.successor[value]
}

func (c chains) fork(a, b int32) []checkers.Violation {
	return []checkers.Violation{c.violation("lost-update", c.proof(a, b),
		"%s and %s both took effect, but the register held %s only once",
		c.describe(a), c.describe(b), c.show(c.accesses[a].from))}
}

func (c chains) unfounded(cas int32) []checkers.Violation {
	return []checkers.Violation{c.unwritten(cas, c.proof(cas)...)}
}

func (c chains) cycle(cas int32) []checkers.Violation {
	return []checkers.Violation{c.violation("cycle", c.proof(cas),
		"%s took effect, but its first value can only have come from its second", c.describe(cas))}
}

// links says by which compare-and-sets the value of one access leads to that of
// another on the same chain, in either direction. It is empty if they have one value.
func (c chains) links(a, b int32) string {
	from, to := c.earliestValue(a), c.accesses[b].leaves()
	path := c.path(from, to)
	if len(path) == 0 && a != none {
		from, to = c.earliestValue(b), c.accesses[a].leaves()
		path = c.path(from, to)
	}
	if len(path) == 0 {
		return ""
	}
	by := c.describe(path[0])
	if last := len(path) - 1; last == 1 {
		by += " and " + c.describe(path[last])
	} else if last > 1 {
		by = fmt.Sprintf("a series of %d, from %s to %s", len(path), by, c.describe(path[last]))
	}
	return fmt.Sprintf(". The value %s became %s by %s, which leaves no room for another write between the two", c.show(from), c.show(to), by)
}

// earliestValue returns the value that an access saw or, if it is a plain write, that it wrote. None stands for the start.
func (c chains) earliestValue(i int32) int32 {
	if i == none {
		return initial
	}
	if a := c.accesses[i]; a.from != none {
		return a.from
	}
	return c.accesses[i].to
}

// path returns the compare-and-sets that lead from one value to another, or nil.
func (c chains) path(from, to int32) (links []int32) {
	for from != to {
		link := c.successor[from]
		if link == none || len(links) == len(c.accesses) {
			return nil
		}
		links, from = append(links, link), c.accesses[link].to
	}
	return links
}

func (c chains) backwards(early, late int32) []checkers.Violation {
	return []checkers.Violation{c.violation("order", c.proof(early, late),
		"%s completed before %s began, but their values put them in the opposite order%s", c.describe(early), c.describe(late), c.links(early, late))}
}

// overlap explains two chains that must each come before the other. The initial value's has no first.
func (c chains) overlap(a, b span) []checkers.Violation {
	seen := "the register started as " + c.show(initial)
	if a.first != none {
		seen = fmt.Sprintf("%s completed before %s began", c.describe(a.first), c.describe(b.last))
	}
	why := c.links(a.first, a.last) + c.links(b.first, b.last)
	if why == "" {
		why = ". The register went back to an overwritten value, which nothing wrote again"
	}
	return []checkers.Violation{c.violation("stale-read", c.proof(a.first, a.last, b.first, b.last),
		"%s, and %s completed before %s began%s", seen, c.describe(b.first), c.describe(a.last), why)}
}
