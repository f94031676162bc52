package html

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	wording "github.com/faultline/faultline/internal/reports/digest"
)

// nowhere stands for a position in the history, or an entry, that does not exist.
const nowhere = -1

// trace is a history laid out along an axis, with its lines paired into entries.
type trace struct {
	ops []history.Op
	// timed says that the axis counts nanoseconds; otherwise it counts line indexes.
	timed bool
	// at holds each line's place on the axis. It never decreases.
	at  []int64
	end int64
	// entries are in order of their first line, and entryAt maps lines to them.
	entries []entry
	entryAt []int32
}

// entry is a client's operation or an event at a node, as positions in the history.
type entry struct {
	// last is nowhere for an operation that never completed, and first for an event.
	first, last int
}

// end returns the position of the entry's last line.
func (e entry) end() int { return max(e.first, e.last) }

// newTrace accepts any lines, since a page is wanted most when something is off.
func newTrace(ops []history.Op) *trace {
	t := &trace{ops: ops, at: make([]int64, len(ops)), entryAt: make([]int32, len(ops))}
	t.placeLines()
	open := map[int]int32{}
	for i := range ops {
		op := &ops[i]
		invoked, isOpen := open[op.Process.Client]
		t.entryAt[i] = int32(len(t.entries))
		switch {
		case op.Process.IsNemesis():
			t.entryAt[i] = nowhere
		case op.Process.IsClient() && op.Type == history.Invoke:
			open[op.Process.Client] = t.entryAt[i]
			t.entries = append(t.entries, entry{i, nowhere})
		case op.Process.IsClient() && isOpen:
			delete(open, op.Process.Client)
			t.entries[invoked].last, t.entryAt[i] = i, invoked
		default:
			t.entries = append(t.entries, entry{i, i})
		}
	}
	return t
}

func (t *trace) placeLines() {
	// A history that starts later than this carries dates, not times since the run began.
	const latestStart = 24 * time.Hour
	withTime, earliest, latest := 0, history.NoTime, history.NoTime
	for i := range t.ops {
		if at := t.ops[i].Time; at >= 0 {
			if withTime++; withTime == 1 {
				earliest = at
			}
			latest = max(latest, at)
		}
	}
	t.timed = withTime > len(t.ops)/2 && latest > earliest
	var origin time.Duration
	if earliest > latestStart {
		origin = earliest
	}
	for i := range t.ops {
		// Line order is the truth, so a missing or backward time takes the one before.
		if t.timed {
			t.end = max(t.end, int64(t.ops[i].Time-origin))
		} else {
			t.end = max(t.end, int64(t.ops[i].Index))
		}
		t.at[i] = t.end
	}
}

// position returns where the line with the given index is, or nowhere.
func (t *trace) position(index int) int {
	i, found := slices.BinarySearchFunc(t.ops, index, func(op history.Op, index int) int { return cmp.Compare(op.Index, index) })
	if !found {
		return nowhere
	}
	return i
}

// positions returns where those of the lines are that the history holds, in order.
func (t *trace) positions(indexes []int) []int {
	var found []int
	for _, index := range indexes {
		if i := t.position(index); i != nowhere {
			found = append(found, i)
		}
	}
	slices.Sort(found)
	return found
}

func (t *trace) isOperation(e entry) bool { return t.ops[e.first].Process.IsClient() }

// outcome counts an operation that never completed as Info.
func (t *trace) outcome(e entry) history.Type {
	if e.last == nowhere {
		return history.Info
	}
	return t.ops[e.last].Type
}

// kind is an operation's outcome, or "event".
func (t *trace) kind(e entry) string {
	if !t.isOperation(e) {
		return "event"
	}
	return t.outcome(e).String()
}

// until returns where on the axis an entry ends.
func (t *trace) until(last int) int64 {
	if last == nowhere {
		return t.end
	}
	return t.at[last]
}

// node returns the node that a line was sent to or happened at.
func (t *trace) node(position int) string {
	op := &t.ops[position]
	return cmp.Or(op.Node, op.Process.Name)
}

// f names an entry. A node that churn takes away with no leave operation is recorded as a crash that says so.
func (t *trace) f(e entry) string {
	op := &t.ops[e.first]
	if op.F == events.Crash && op.Value == history.Text(events.Left) {
		return events.Left
	}
	return op.F
}

// key returns an entry's key as JSON, or "" if it has none.
func (t *trace) key(e entry) string {
	if key := t.ops[e.first].Key; key != history.Null {
		return name(key.String())
	}
	return ""
}

// label words an entry as "write 7" or "read → 7", with values cut to limit.
func (t *trace) label(e entry, limit int) string {
	first := &t.ops[e.first]
	label := name(t.f(e))
	if first.F == "txn" && first.Process.IsClient() {
		// The answer repeats the request, so one of them is enough.
		steps := wording.Steps(first.Value, false)
		if t.outcome(e) == history.OK {
			steps = wording.Steps(t.ops[e.last].Value, true)
		}
		if steps != "" {
			return brief(steps, limit)
		}
	}
	if first.Value != history.Null && t.f(e) == first.F {
		label += " " + brief(first.Value.String(), limit)
	}
	if e.last > e.first && t.ops[e.last].Type == history.OK {
		result := t.ops[e.last].Value
		readsNull := first.Value == history.Null && (first.F == "read" || first.F == "get")
		if readsNull || result != first.Value && result != history.Null {
			label += " → " + brief(result.String(), limit)
		}
	}
	return label
}

// moment words a place on the axis.
func (t *trace) moment(at int64) string {
	if !t.timed {
		return "index\u00a0" + strconv.FormatInt(at, 10)
	}
	return strconv.FormatFloat(time.Duration(at).Seconds(), 'f', 4, 64) + "\u00a0s"
}

// distance words a length on the axis.
func (t *trace) distance(length int64) string {
	if !t.timed {
		return plural(int(length), "line")
	}
	return span(time.Duration(length))
}
