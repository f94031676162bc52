package html

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/transactions/witness"
)

const (
	maxViolations   = 16
	maxWitnessRows  = 16
	maxFaultRows    = 5
	maxDetailsShown = 8
)

// violation is a breach with the picture of its witness: one row for each
// operation, event and fault.
type violation struct {
	Property, Message string
	Rows, Faults      []witnessRow
	// MoreRows and MoreFaults count what the picture leaves out.
	MoreRows, MoreFaults int
	// Under says which faults were in force, as a sentence.
	Under string
	// From and To word the moments of the first and the last line.
	From, To string
	Details  []fact
	Cycle    *cyclePicture
}

type fact struct{ Name, Value string }

type witnessRow struct {
	// Select names the row's subject for the timeline; it is empty if that has none.
	Select                 string
	Kind                   string
	Name, Who, What, Where string
	Key, Indexes           string
	When, Error            string
	// Culprit marks the row at which things went wrong.
	Culprit bool
	// Left and Width are percentages of the picture. Tail says that the
	// operation may still take effect after its bar.
	Left, Width float64
	Tail        bool

	entry
}

func newViolation(t *trace, faults []fault, v checkers.Violation) violation {
	out := violation{Property: name(v.Property), Message: brief(v.Message, sentenceLimit)}
	cast := castOf(t, v)
	out.Cycle = newCyclePicture(t, v, cast)
	for _, key := range head(slices.Sorted(maps.Keys(v.Details)), maxDetailsShown) {
		if len(cast) > 0 && (key == witness.TransactionsDetail || key == witness.CycleDetail) {
			continue // the rows and the message have them
		}
		// A wrong lookup's row shows what it asked and got, and the ring has a picture.
		if key != ringDetail && (v.Details[ringDetail] == history.Null || key == "expected") {
			out.Details = append(out.Details, fact{name(key), brief(v.Details[key].String(), valueLimit)})
		}
	}
	lines := t.positions(v.Witness)
	if len(lines) == 0 {
		return out
	}
	entries := witnessEntries(t, lines)
	first, last := entries[0].first, lines[len(lines)-1]
	for _, e := range entries {
		last = max(last, e.last)
	}
	culprit := findCulprit(t, out.Cycle.members(entries, cast), v)
	for i, e := range entries {
		if e != culprit && (cast[e] == "" || len(cast) > maxWitnessRows) && i >= maxWitnessRows/4 && i < len(entries)-maxWitnessRows*3/4 {
			out.MoreRows++
			continue
		}
		row := entryRow(t, e, faults)
		row.Name, row.Culprit = cast[e], e == culprit
		out.Rows = append(out.Rows, row)
	}
	out.addFaults(t, faults, first, culprit)
	out.From, out.To = t.moment(t.at[first]), t.moment(t.at[last])
	out.placeBars(first, last)
	return out
}

// witnessEntries returns what the lines belong to. A nemesis line stands for itself.
func witnessEntries(t *trace, lines []int) []entry {
	var entries []entry
	for _, i := range lines {
		if at := t.entryAt[i]; at != nowhere {
			entries = append(entries, t.entries[at])
		} else {
			entries = append(entries, entry{i, i})
		}
	}
	slices.SortFunc(entries, func(a, b entry) int { return cmp.Compare(a.first, b.first) })
	return slices.Compact(entries)
}

// findCulprit returns the last operation that gave the answer which the violation complains
// of, or else whatever began last, at the node that it names. What ends last is often a slow write.
func findCulprit(t *trace, entries []entry, v checkers.Violation) entry {
	if returned, stated := v.Details["returned"]; stated {
		for _, e := range slices.Backward(entries) {
			if e.last > e.first && t.ops[e.first].Value == history.Null && t.ops[e.last].Value == returned {
				return e
			}
		}
	}
	node, named := v.Details["node"].Text()
	named = named && slices.ContainsFunc(entries, func(e entry) bool { return t.node(e.first) == node })
	for _, e := range slices.Backward(entries) {
		if !t.ops[e.first].Process.IsNemesis() && (!named || t.node(e.first) == node) {
			return e
		}
	}
	return entries[len(entries)-1]
}

func entryRow(t *trace, e entry, faults []fault) witnessRow {
	op := &t.ops[e.first]
	row := witnessRow{
		entry: e, Kind: t.kind(e), Who: name(op.Process.String()), What: t.label(e, labelLimit),
		Key: t.key(e), Indexes: strconv.Itoa(op.Index),
	}
	if t.timed {
		row.When = t.moment(t.at[e.first])
	}
	if !op.Process.IsNemesis() {
		row.Select = itemID(op.Index)
	} else if at := slices.IndexFunc(faults, func(f fault) bool { return f.first == e.first || f.last == e.first }); at >= 0 {
		row.Select, row.What = faultID(t.ops[faults[at].first].Index), name(op.F)+": "+faults[at].describe()
	}
	if !t.isOperation(e) {
		return row
	}
	if op.F == "txn" {
		row.What = t.label(e, valueLimit)
	}
	row.Who, row.Where, row.Tail = "process "+row.Who, name(op.Node), t.outcome(e) == history.Info
	if e.last == nowhere {
		row.Error = "never completed"
	} else {
		row.Error = brief(t.ops[e.last].Error, labelLimit)
		row.Indexes += ", " + strconv.Itoa(t.ops[e.last].Index)
	}
	return row
}

// itemID and faultID name things that the timeline can select, by their first line's index.
func itemID(index int) string  { return "op-" + strconv.Itoa(index) }
func faultID(index int) string { return "fault-" + strconv.Itoa(index) }

func (v *violation) addFaults(t *trace, faults []fault, first int, culprit entry) {
	last := culprit.end()
	var inForce []fault
	var before *fault
	for i, f := range faults {
		if f.overlaps(first, last) {
			inForce = append(inForce, f)
		} else if f.first < first && (before == nil || f.last > before.last) {
			before = &faults[i]
		}
	}
	v.Under = underSentence(t, inForce, before, first, culprit)
	if v.MoreFaults = max(0, len(inForce)-maxFaultRows); v.MoreFaults > 0 {
		inForce = mostTelling(inForce, last, t.node(culprit.first))
	}
	for _, f := range inForce {
		v.Faults = append(v.Faults, witnessRow{
			entry: entry{f.first, f.last}, Select: faultID(t.ops[f.first].Index),
			Kind: "fault", Who: name(f.kind), What: f.describe(),
		})
	}
}

// mostTelling picks the latest fault of each kind and the latest of that kind which
// hit the node, and then the latest of the rest.
func mostTelling(faults []fault, last int, node string) []fault {
	ended := func(f fault) int {
		if f.last == nowhere {
			return last
		}
		return min(f.last, last)
	}
	slices.SortStableFunc(faults, func(a, b fault) int { return cmp.Compare(ended(b), ended(a)) })
	var firsts, hits, rest []fault
	seen, hit := map[string]bool{}, map[string]bool{}
	for _, f := range faults {
		strikes := slices.Contains(f.nodes(), node)
		switch {
		case !seen[f.kind]:
			firsts = append(firsts, f)
		case strikes && !hit[f.kind]:
			hits = append(hits, f)
		default:
			rest = append(rest, f)
		}
		seen[f.kind], hit[f.kind] = true, hit[f.kind] || strikes
	}
	picked := head(slices.Concat(firsts, hits, rest), maxFaultRows)
	slices.SortFunc(picked, func(a, b fault) int { return cmp.Compare(a.first, b.first) })
	return picked
}

func underSentence(t *trace, inForce []fault, before *fault, first int, culprit entry) string {
	if len(inForce) == 0 && before == nil {
		return "No fault had been injected by then."
	}
	if len(inForce) == 0 {
		return fmt.Sprintf("No fault was in force. The last one (%s: %s) was over %s earlier.",
			name(before.kind), before.describe(), t.distance(t.at[first]-t.at[before.last]))
	}
	then, otherwise := map[string]bool{}, map[string]bool{}
	for _, f := range inForce {
		if f.overlaps(culprit.first, culprit.end()) {
			then[f.kind] = true
		} else {
			otherwise[f.kind] = true
		}
	}
	maps.DeleteFunc(otherwise, func(kind string, _ bool) bool { return then[kind] })
	sentence := "No fault was in force at that moment."
	if len(then) > 0 {
		sentence = "Faults in force: " + names(slices.Sorted(maps.Keys(then))) + "."
	}
	if len(otherwise) > 0 {
		sentence += " In the lead-up: " + names(slices.Sorted(maps.Keys(otherwise))) + "."
	}
	return sentence
}

// placeBars spaces the lines evenly. Operations take microseconds and lie seconds
// apart, so to scale they would all be dots; and it is their order that matters.
func (v *violation) placeBars(first, last int) {
	const margin = 4.0
	var steps []int
	for _, row := range slices.Concat(v.Rows, v.Faults) {
		steps = append(steps, row.first, row.last)
	}
	steps = slices.DeleteFunc(steps, func(i int) bool { return i < first || i > last })
	steps = slices.Compact(slices.Sorted(slices.Values(steps)))
	x := func(position int) float64 {
		switch {
		case position == nowhere || position > last:
			return 100
		case position < first:
			return 0
		case len(steps) == 1:
			return 50
		}
		step, _ := slices.BinarySearch(steps, position)
		return margin + (100-2*margin)*float64(step)/float64(len(steps)-1)
	}
	for _, rows := range [][]witnessRow{v.Rows, v.Faults} {
		for i := range rows {
			rows[i].Left = x(rows[i].first)
			rows[i].Width = x(rows[i].last) - rows[i].Left
		}
	}
}
