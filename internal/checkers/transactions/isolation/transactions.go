package isolation

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/formats/canonical"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/checkers/transactions/graph"
)

// none stands for no step, such as the write behind a key's initial state.
const none = -1

// step is one read or write. Transactions, steps and keys are known by their places in a transactions.
type step struct {
	value    history.Value
	txn, key int32
	writes   bool
	// last marks a transaction's last write to its key.
	last bool
}

// transactions is a history, parsed. It leaves out the reads of those that did not succeed, which say nothing.
type transactions struct {
	ops   []history.Op
	lists bool
	calls []model.Call
	// committed marks those that succeeded, and those of unknown outcome whose write was read.
	committed []bool
	// The steps of transaction t are steps[firstStep[t]:firstStep[t+1]].
	steps     []step
	firstStep []int32
	keys      []history.Value
	// The steps on key k are byKey[keyStart[k]:keyStart[k+1]], in the order of steps.
	byKey, keyStart []int32
	settled         int
	triedToRead     bool
}

func parse(ops []history.Op, lists bool) (*transactions, error) {
	calls, err := model.Calls(ops)
	if err != nil {
		return nil, err
	}
	calls = slices.DeleteFunc(calls, func(c model.Call) bool { return objects.IsMembership(c.Invoke.F) })
	// Every step but a transaction's first follows a `],[`, which is rare elsewhere.
	steps := len(calls)
	for _, c := range calls {
		steps += strings.Count(string(c.Invoke.Value), "],[")
	}
	t := &transactions{
		ops: ops, lists: lists, calls: calls, committed: make([]bool, len(calls)), settled: model.SettledAt(ops),
		steps: budget.Large[step](steps), firstStep: make([]int32, 1, len(calls)+1),
	}
	p := parser{transactions: t, keyNumbers: map[history.Value]int32{}}
	for txn, c := range calls {
		if err := p.add(int32(txn), c); err != nil {
			return nil, err
		}
		t.committed[txn], t.firstStep = c.Outcome == history.OK, append(t.firstStep, int32(len(t.steps)))
	}
	t.groupByKey()
	return t, nil
}

type parser struct {
	*transactions
	keyNumbers      map[history.Value]int32
	asked, answered []rawStep
}

type rawStep struct {
	key, value history.Value
	writes     bool
}

func (p *parser) add(txn int32, c model.Call) (err error) {
	if c.Invoke.Key != history.Null {
		return model.Reject(*c.Invoke, "a transaction names its keys in its steps, but this one has the key %s", objects.Show(c.Invoke.Key))
	}
	// Some clients record a transaction's steps only when it completes.
	request := c.Invoke
	if request.Value == history.Null && c.Complete != nil {
		request = c.Complete
	}
	if p.asked, err = p.split(p.asked[:0], request); err != nil {
		return err
	}
	steps := p.asked
	if c.Outcome == history.OK {
		if p.answered, err = p.split(p.answered[:0], c.Complete); err != nil {
			return err
		}
		if steps = p.answered; !slices.EqualFunc(p.asked, p.answered, answers) {
			return model.Reject(*c.Complete, "the transaction completes with the steps %s, but was invoked with %s",
				objects.Show(c.Complete.Value), objects.Show(c.Invoke.Value))
		}
	}
	for _, s := range steps {
		switch p.triedToRead = p.triedToRead || !s.writes; {
		case s.writes && s.value == history.Null && !p.lists:
			return model.Reject(*request, "the transaction writes null to %s, which no read could tell from the initial state", objects.Show(s.key))
		case s.writes:
		case c.Outcome != history.OK:
			continue
		case p.lists && s.value == history.Null:
			s.value = "[]"
		case p.lists && s.value[0] != '[':
			return model.Reject(*c.Complete, "the read of %s returned %s, which is no list", objects.Show(s.key), objects.Show(s.value))
		}
		key, known := p.keyNumbers[s.key]
		if !known {
			key, p.keys = int32(len(p.keys)), append(p.keys, s.key)
			p.keyNumbers[s.key] = key
		}
		p.steps = append(p.steps, step{value: s.value, txn: txn, key: key, writes: s.writes})
	}
	return nil
}

func answers(asked, answered rawStep) bool {
	return asked == answered || !asked.writes && !answered.writes && asked.key == answered.key
}

// split appends the steps of a line. It cuts the canonical text, where Value.List would allocate for every step.
func (p *parser) split(steps []rawStep, op *history.Op) ([]rawStep, error) {
	text := string(op.Value)
	if !strings.HasPrefix(text, "[") {
		return nil, model.Reject(*op, "the value of a %s must be a list of steps such as %s, not %s", op.F, p.example(), objects.Show(op.Value))
	}
	for at := 1; at < len(text)-1; {
		var parts [3]history.Value
		count, end := 0, at
		for ; text[at] == '[' && text[end] != ']' && count < len(parts); count++ {
			start := end + 1
			if end = canonical.ItemEnd(text, start); text[start:end] != "null" {
				parts[count] = history.Value(text[start:end])
			}
		}
		s := rawStep{key: parts[1], value: parts[2], writes: parts[0] != `"r"` && parts[0] != `"read"`}
		appends, overwrites := parts[0] == `"append"`, parts[0] == `"w"` || parts[0] == `"write"`
		if count < 2 || text[end] != ']' || s.writes && (count < 3 || appends != p.lists || overwrites == p.lists) {
			advice := ""
			if appends != p.lists && appends != overwrites {
				advice = fmt.Sprintf("; is this a history for the %s model?", modelName(appends))
			}
			step := history.Value(text[at:canonical.ItemEnd(text, at)])
			return nil, model.Reject(*op, "%s is no step like those of %s%s", objects.Show(step), p.example(), advice)
		}
		steps, at = append(steps, s), end+2
	}
	return steps, nil
}

func (t *transactions) example() string {
	if t.lists {
		return `[["append",1,5],["r",1,[5]]]`
	}
	return `[["w",1,5],["r",1,5]]`
}

func (t *transactions) groupByKey() {
	t.keyStart, t.byKey = make([]int32, len(t.keys)+2), make([]int32, len(t.steps))
	for i := range t.steps {
		t.keyStart[t.steps[i].key+2]++
	}
	for k := 2; k < len(t.keyStart); k++ {
		t.keyStart[k] += t.keyStart[k-1]
	}
	latestWrite := slices.Repeat([]int32{none}, len(t.keys))
	for i := range t.steps {
		s := &t.steps[i]
		t.byKey[t.keyStart[s.key+1]] = int32(i)
		t.keyStart[s.key+1]++
		if s.writes {
			if before := latestWrite[s.key]; before >= t.firstStep[s.txn] {
				t.steps[before].last = false
			}
			s.last, latestWrite[s.key] = true, int32(i)
		}
	}
}

func (t *transactions) stepsOn(key int32) []int32 { return t.byKey[t.keyStart[key]:t.keyStart[key+1]] }

// visits yields the steps on a key, one transaction's at a time.
func (t *transactions) visits(key int32) iter.Seq[[]int32] {
	return func(yield func([]int32) bool) {
		for rest := t.stepsOn(key); len(rest) > 0; {
			count, end := 1, t.firstStep[t.steps[rest[0]].txn+1]
			for count < len(rest) && rest[count] < end {
				count++
			}
			if !yield(rest[:count]) {
				return
			}
			rest = rest[count:]
		}
	}
}

func (t *transactions) txnOf(step int32) int32 { return t.steps[step].txn }

func (t *transactions) access(step int32) graph.Access {
	return graph.Access{Txn: t.txnOf(step), Step: step}
}

func (t *transactions) callOf(step int32) *model.Call { return &t.calls[t.txnOf(step)] }

// isCommitted reports whether a step, which may be none, belongs to a transaction that committed.
func (t *transactions) isCommitted(step int32) bool {
	return step != none && t.committed[t.txnOf(step)]
}

func (t *transactions) failed(step int32) bool {
	return step != none && t.callOf(step).Outcome == history.Fail
}

// isFinal reports whether a step's transaction began after the system had settled.
func (t *transactions) isFinal(step int32) bool {
	c := t.callOf(step)
	return c.Start > t.settled || c.Invoke.Final
}
