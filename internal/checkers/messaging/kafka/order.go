package kafka

import (
	"fmt"
	"maps"
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/objects"
)

// client is how far a process has come on each key.
type client struct {
	sent, polled map[string]position
	// subscribed says that the broker may move it between keys at any time, so its polls need not follow on.
	subscribed bool
}

type position struct {
	offset int64
	by     *operation
}

// checkOrder follows each process through its sends and polls.
func (c *check) checkOrder() {
	clients, lastSend := map[int]*client{}, c.lastSend()
	for i := range c.ops {
		op := &c.ops[i]
		process := clients[op.Invoke.Process.Client]
		if process == nil {
			process = &client{sent: map[string]position{}, polled: map[string]position{}}
			clients[op.Invoke.Process.Client] = process
		}
		switch f := op.Invoke.F; {
		case op.Outcome != history.OK:
			if op.polls || f == "crash" {
				clear(process.polled) // it may have moved on all the same
			}
		case f == assign || f == subscribe:
			// The assign before the final polls goes back to the start.
			process.subscribed = f == subscribe
			maps.DeleteFunc(process.polled, func(key string, _ position) bool { return op.Start > lastSend || !slices.Contains(op.keys, key) })
		default:
			c.followSends(process, op)
			for _, b := range op.batches {
				c.followBatch(process, op, b)
			}
		}
	}
}

// lastSend returns the position of the last invocation that sends.
func (c *check) lastSend() int {
	for _, op := range slices.Backward(c.ops) {
		if len(op.sends) > 0 {
			return op.Start
		}
	}
	return -1
}

func (c *check) followSends(process *client, op *operation) {
	for _, s := range op.sends {
		if s.offset == noOffset {
			continue
		}
		if before, sent := process.sent[s.key]; sent && s.offset < before.offset {
			c.violate(within(before.by == op, nonmonotonicSend), c.log(s.key), []*operation{before.by, op},
				"%s got the offset %d, after %s had got %d", op, s.offset, before.by, before.offset)
		}
		process.sent[s.key] = position{s.offset, op}
	}
}

func within(oneOperation bool, property string) string {
	if oneOperation {
		return "int-" + property
	}
	return property
}

func (c *check) followBatch(process *client, op *operation, b batch) {
	l := c.log(b.key)
	before, known := process.polled[b.key]
	known = known && op.polls && (before.by == op || !process.subscribed)
	for _, r := range b.records {
		switch {
		case known:
			after := fmt.Sprintf("after offset %d", before.offset)
			if before.by != op {
				after = fmt.Sprintf("after %s had ended at offset %d", before.by, before.offset)
			}
			c.checkStep(l, op, before.by, before.offset+1, r.offset, after)
		case b.from != noOffset:
			c.checkStep(l, op, nil, b.from, r.offset, fmt.Sprintf("when asked for those from %d on", b.from))
		}
		before, known = position{r.offset, op}, true
		process.polled[b.key] = before
	}
}

// checkStep demands that a poll which wanted the next message from an offset on got just that one.
func (c *check) checkStep(l *log, op, previous *operation, wanted, got int64, context string) {
	witness := []*operation{op}
	if previous != nil {
		witness = append(witness, previous)
	}
	if got < wanted {
		c.violate(within(previous == op, nonmonotonicPoll), l, witness, "%s returned offset %d %s", op, got, context)
	} else if next, _ := slices.BinarySearch(l.offsets, wanted); l.offsets[next] < got {
		skipped := l.byOffset[l.offsets[next]]
		c.violate(within(previous == op, pollSkip), l, append(witness, skipped.placedBy), "%s returned offset %d %s. It skipped %s, which is at offset %d according to %s",
			op, got, context, objects.Show(skipped.value), l.offsets[next], skipped.placedBy)
	}
}
