package kafka

import (
	"cmp"
	"maps"
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/checkers/objects"
)

func (c *check) isFinal(op *operation) bool { return op.Start > c.settled || op.Invoke.Final }

// finalPoll is the last poll that should have returned a key's unseen messages.
type finalPoll struct {
	poll, assign *operation
	from         int64
}

// finalPolls finds them by key. Jepsen marks none: there a client is assigned the keys after the last send, and polls until it has caught up.
func (c *check) finalPolls() map[string][]finalPoll {
	finals, assigns, lastSend := map[string][]finalPoll{}, map[int]*operation{}, c.lastSend()
	ownRun := slices.ContainsFunc(c.history, func(op history.Op) bool { return op.F == events.Begin && op.Process.IsNemesis() })
	// Our drain is patient with empty polls, and ends by listing the commits. A run that was stopped before then proves nothing.
	drained := !ownRun || slices.ContainsFunc(c.ops, func(op operation) bool { return op.Invoke.F == list && c.isFinal(&op) })
	lastPolls := map[*operation]*operation{}
	for i := range c.ops {
		op, process := &c.ops[i], c.ops[i].Invoke.Process.Client
		switch {
		case op.Outcome != history.OK:
		case op.Invoke.F == assign && op.Start > lastSend:
			assigns[process] = op
		case op.polls && assigns[process] != nil:
			lastPolls[assigns[process]] = op
		case drained && c.isFinal(op) || !ownRun && !op.polls && op.Start > lastSend:
			for _, b := range op.batches {
				if len(b.records) == 0 {
					finals[b.key] = append(finals[b.key], finalPoll{op, op, b.from})
				}
			}
		}
	}
	for _, assign := range slices.SortedFunc(maps.Keys(lastPolls), func(a, b *operation) int { return a.Start - b.Start }) {
		for _, key := range assign.keys {
			poll := lastPolls[assign]
			if !slices.ContainsFunc(poll.batches, func(b batch) bool { return b.key == key && len(b.records) > 0 }) {
				finals[key] = append(finals[key], finalPoll{poll, assign, noOffset})
			}
		}
	}
	return finals
}

// checkDelivery looks for acknowledged messages that nobody polled.
func (c *check) checkDelivery() {
	finals := c.finalPolls()
	var acknowledged, polled, lost, neverSeen, unjudged int
	for _, l := range c.sortedLogs() {
		for _, m := range l.messages {
			if m.polledBy != nil {
				polled++
			}
			if m.sentBy == nil || m.sentBy.Outcome != history.OK {
				continue
			}
			switch acknowledged++; {
			case m.polledBy != nil || c.isFinal(m.sentBy):
			case c.checkLost(l, m):
				lost++
			case c.checkUnseen(l, m, finals[l.key]):
				neverSeen++
			default:
				unjudged++
			}
		}
	}
	for name, count := range map[string]int{"acknowledged-count": acknowledged, "polled-count": polled, "lost-count": lost, "unseen-count": neverSeen + unjudged} {
		c.Figure(name, history.Of(count))
	}
	if polled == 0 {
		c.Undecided("no poll returned a message, so nothing shows what the logs hold")
	} else if unjudged > 0 {
		c.Warn("%d acknowledged messages were never polled, but no final poll asked for them", unjudged)
	}
}

// checkLost reports a message that a poll went past.
func (c *check) checkLost(l *log, m *message) bool {
	if m.offset == noOffset {
		return false
	}
	for _, b := range slices.Backward(l.batches) {
		if last := len(b.records) - 1; last >= 0 && b.from <= m.offset && m.offset < b.records[last].offset {
			c.violate(lostWrite, l, []*operation{m.sentBy, b.by}, "%s put %s at offset %d. No poll ever returned it, although %s went on to offset %d",
				m.sentBy, objects.Show(m.value), m.offset, b.by, b.records[last].offset)
			return true
		}
	}
	return false
}

func (c *check) checkUnseen(l *log, m *message, finals []finalPoll) bool {
	for _, f := range slices.Backward(finals) {
		if f.poll.Start > m.sentBy.End && (m.offset == noOffset || f.from <= m.offset) {
			c.violate(unseen, l, []*operation{m.sentBy, f.assign, f.poll}, "%s of %s was acknowledged, but no poll ever returned it. At the end %s found nothing more",
				m.sentBy, objects.Show(m.value), f.poll)
			return true
		}
	}
	return false
}

// checkCommits judges the listings of committed offsets. A store may keep a key's highest commit or its latest.
func (c *check) checkCommits() {
	commits, finals := map[string][]*operation{}, map[string][]*operation{}
	firstCommit := map[send]int{}
	for i := range c.ops {
		if op := &c.ops[i]; op.Invoke.F == commit && op.Outcome != history.Fail {
			for key, offset := range op.offsets {
				at := send{key: key, record: record{offset: offset}}
				commits[key], firstCommit[at] = append(commits[key], op), cmp.Or(firstCommit[at], op.Start+1)
			}
		}
	}
	for i := range c.ops {
		op := &c.ops[i]
		if op.Invoke.F != list || op.Outcome != history.OK {
			continue
		}
		for _, key := range op.keys {
			if c.isFinal(op) {
				finals[key] = append(finals[key], op)
			}
			// Zero, or less, is a usual way to say that nothing was committed.
			offset := op.offsets[key]
			if first := firstCommit[send{key: key, record: record{offset: offset}}]; offset > 0 && (first == 0 || first > op.End) {
				c.doubtCommit(unexpectedCommit, key, []*operation{op}, "%s returned %d, which nobody had committed", op, offset)
			}
		}
	}
	for _, key := range slices.Sorted(maps.Keys(finals)) {
		c.checkKept(key, commits[key], finals[key])
	}
}

// checkKept demands that some final listing has the key's last acknowledged commit, one that may have followed it, or a higher one.
func (c *check) checkKept(key string, commits, listings []*operation) {
	var last *operation
	for _, op := range commits {
		if op.Outcome == history.OK && op.End < min(c.settled, listings[0].Start) {
			last = op
		}
	}
	if last == nil {
		return
	}
	least := last.offsets[key]
	for _, op := range commits {
		if op.End > last.Start {
			least = min(least, op.offsets[key])
		}
	}
	if listing := listings[len(listings)-1]; !slices.ContainsFunc(listings, func(op *operation) bool { return op.offsets[key] >= least }) {
		c.doubtCommit(lostCommit, key, []*operation{last, listing}, "%s committed offset %d, but at the end %s returned %s, and no node had more",
			last, last.offsets[key], listing, objects.Show(listing.Complete.Value))
	}
}

func (c *check) doubtCommit(property, key string, witness []*operation, format string, args ...any) {
	if c.judgesCommits {
		c.violate(property, c.log(key), witness, format, args...)
	} else if !c.doubtedCommit {
		c.doubtedCommit = true
		c.Warn("committed offsets are not judged, but on key %s, "+format, append([]any{objects.Show(history.Text(key))}, args...)...)
	}
}
