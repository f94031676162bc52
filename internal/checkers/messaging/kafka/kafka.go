// Package kafka checks logs of messages, one log to a key, under the names that Jepsen gives their errors.
//
// Sends and polls together say which message stands at each offset of a log. Offsets may have gaps, so a
// poll skips something only if it jumps an offset that is known to hold a message: given sends at 1, 4
// and 6, a poll that returns 1 and 4 is right, and one that returns 1 and 6 is not.
package kafka

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/params"
)

// Operations that more than one file names.
const (
	assign    = "assign"
	subscribe = "subscribe"
	commit    = "commit_offsets"
	list      = "list_committed_offsets"
)

// The properties. Within one operation, those of order have the prefix "int-".
const (
	inconsistentOffsets = "inconsistent-offsets"
	duplicate           = "duplicate"
	unexpected          = "unexpected"
	abortedRead         = "G1a"
	precommittedRead    = "precommitted-read"
	lostWrite           = "lost-write"
	unseen              = "unseen"
	pollSkip            = "poll-skip"
	nonmonotonicPoll    = "nonmonotonic-poll"
	nonmonotonicSend    = "nonmonotonic-send"
	unexpectedCommit    = "unexpected-commit"
	lostCommit          = "lost-commit"
)

// Commits is the parameter that says whether committed offsets are judged.
var Commits = params.Spec{
	Name: "commits", Kind: params.Bool, Default: "true", Doc: "whether a wrong committed offset is a violation; if not, it is a warning",
}

// Model is a set of logs that start empty.
var Model = model.Model{
	Name: "kafka", Doc: "keyed logs whose polls return every message, in one order", Params: []params.Spec{Commits},
	Timeless: []string{
		inconsistentOffsets, duplicate, unexpected, abortedRead, precommittedRead, lostWrite, unexpectedCommit,
		pollSkip, nonmonotonicPoll, nonmonotonicSend, "int-" + pollSkip, "int-" + nonmonotonicPoll, "int-" + nonmonotonicSend,
	},
	New: func(p params.Values) (checkers.Checker, error) {
		return func(ctx context.Context, ops []history.Op) (checkers.Result, error) {
			c := &check{history: ops, settled: model.SettledAt(ops), logs: map[string]*log{}, judgesCommits: p.Bool(Commits.Name)}
			return c.run(ctx)
		}, nil
	},
}

type check struct {
	model.Findings
	history []history.Op
	settled int
	// doubtedCommit says that there is a warning already, where commits are not judged.
	judgesCommits, doubtedCommit bool
	ops                          []operation
	logs                         map[string]*log
}

// log is what is known of one key.
type log struct {
	key string
	// messages is in order of first mention.
	messages  []*message
	byValue   map[history.Value]*message
	byOffset  map[int64]*message
	offsets   []int64 // sorted
	batches   []polled
	conflicts map[int64]bool
}

type message struct {
	value history.Value
	// sentBy and polledBy are the first such operations, and placedBy the first to give the offset.
	sentBy, polledBy, placedBy *operation
	offset                     int64
	sends                      int
	duplicated                 bool
}

type polled struct {
	batch
	by *operation
}

func (c *check) run(ctx context.Context) (checkers.Result, error) {
	calls, err := model.Calls(c.history)
	if err != nil {
		return checkers.Result{}, err
	}
	c.ops = make([]operation, len(calls))
	for i := range calls {
		if ctx.Err() != nil {
			return checkers.Result{Verdict: checkers.Unknown, Reason: budget.Explain(context.Cause(ctx), "at "+objects.Place(calls[i].Invoke))}, nil
		}
		if c.ops[i], err = parse(&calls[i]); err != nil {
			return checkers.Result{}, err
		}
		c.addSends(&c.ops[i])
	}
	for i := range c.ops {
		c.addOffsets(&c.ops[i])
	}
	for _, l := range c.logs {
		l.offsets = slices.Sorted(maps.Keys(l.byOffset))
	}
	c.checkOrder()
	c.checkDelivery()
	c.checkCommits()
	return c.Result(), nil
}

func (c *check) log(key string) *log {
	l := c.logs[key]
	if l == nil {
		l = &log{key: key, byValue: map[history.Value]*message{}, byOffset: map[int64]*message{}, conflicts: map[int64]bool{}}
		c.logs[key] = l
	}
	return l
}

func (l *log) message(value history.Value) *message {
	m := l.byValue[value]
	if m == nil {
		m = &message{value: value, offset: noOffset}
		l.byValue[value], l.messages = m, append(l.messages, m)
	}
	return m
}

func (c *check) addSends(op *operation) {
	for _, s := range op.sends {
		m := c.log(s.key).message(s.message)
		if m.sends++; m.sentBy == nil {
			m.sentBy = op
			continue
		}
		c.Undecided("%s is sent to key %s at %s and again at %s; a key's messages must be unique", objects.Show(s.message),
			objects.Show(history.Text(s.key)), objects.Place(m.sentBy.Invoke), objects.Place(op.Invoke))
	}
}

func (c *check) addOffsets(op *operation) {
	for _, s := range op.sends {
		if s.offset != noOffset {
			c.place(c.log(s.key), s.record, op)
		}
	}
	for _, b := range op.batches {
		l := c.log(b.key)
		l.batches = append(l.batches, polled{b, op})
		for _, r := range b.records {
			if m := c.place(l, r, op); m.polledBy == nil {
				m.polledBy = op
				c.checkOrigin(l, m)
			}
		}
	}
}

// place notes that an operation has a message at an offset.
func (c *check) place(l *log, r record, op *operation) *message {
	m := l.message(r.message)
	if m.placedBy == nil {
		m.offset, m.placedBy = r.offset, op
	}
	if other := l.byOffset[r.offset]; other == nil {
		l.byOffset[r.offset] = m
	} else if other != m && !l.conflicts[r.offset] {
		l.conflicts[r.offset] = true
		c.violate(inconsistentOffsets, l, []*operation{other.placedBy, op}, "offset %d holds %s according to %s, and %s according to %s",
			r.offset, objects.Show(other.value), other.placedBy, objects.Show(m.value), op)
	}
	if m.offset != r.offset && !m.duplicated && m.sends <= 1 {
		m.duplicated = true
		c.violate(duplicate, l, []*operation{m.placedBy, op}, "%s is at offset %d according to %s, and at %d according to %s",
			objects.Show(m.value), m.offset, m.placedBy, r.offset, op)
	}
	return m
}

// checkOrigin judges the first poll of a message.
func (c *check) checkOrigin(l *log, m *message) {
	both := []*operation{m.sentBy, m.polledBy}
	switch shown := objects.Show(m.value); {
	case m.sentBy == nil:
		c.violate(unexpected, l, both[1:], "%s returned %s, which nobody had sent", m.polledBy, shown)
	case m.sentBy.Start > m.polledBy.End:
		c.violate(unexpected, l, both, "%s returned %s before %s began", m.polledBy, shown, m.sentBy)
	case m.sends > 1:
	case m.sentBy.Outcome == history.Fail:
		c.violate(abortedRead, l, both, "%s returned %s, although %s failed", m.polledBy, shown, m.sentBy)
	case m.sentBy == m.polledBy:
		c.violate(precommittedRead, l, both, "%s polled its own send of %s before it had committed", m.polledBy, shown)
	}
}

func (op *operation) String() string { return "the " + op.Invoke.F + " " + objects.Who(*op.Call) }

func (c *check) violate(property string, l *log, witness []*operation, format string, args ...any) {
	if c.Full(property) {
		return
	}
	key := history.Text(l.key)
	v := checkers.Violation{
		Property: property, Message: "On key " + objects.Show(key) + ", " + fmt.Sprintf(format, args...) + ".",
		Details: map[string]history.Value{"key": key},
	}
	for _, op := range witness {
		v.Witness = append(v.Witness, op.Lines()...)
	}
	if (property == unseen || property == lostCommit) && c.settled != model.Never {
		v.Witness = append(v.Witness, c.history[c.settled].Index)
	}
	c.Add(v)
}

func (c *check) sortedLogs() []*log {
	return slices.SortedFunc(maps.Values(c.logs), func(a, b *log) int { return cmp.Or(len(a.key)-len(b.key), cmp.Compare(a.key, b.key)) })
}
