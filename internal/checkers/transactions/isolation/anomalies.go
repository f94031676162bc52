package isolation

import (
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/checkers/transactions/levels"
)

// This file has the anomalies of one key that lists and registers share.

func (c *check) reportUnwritten(read int32, value history.Value) {
	c.report(levels.UnwrittenValue, func(s *story) { s.say("%s, but no transaction wrote %s there", s.read(read), objects.Show(value)) })
}

func (c *check) reportAbortedRead(read, write int32) {
	c.report(levels.AbortedRead, func(s *story) {
		s.say("%s, and so saw %s, although %s failed", s.read(read), s.write(write), s.nameOf(write))
	})
}

func (c *check) reportFutureRead(read, write int32) {
	c.report(levels.FutureRead, func(s *story) { s.say("%s before its own %s", s.read(read), s.deed(write)) })
}

// reportInternal is for a read that contradicts an earlier step of its transaction.
func (c *check) reportInternal(read, earlier int32) {
	c.report(levels.Internal, func(s *story) {
		if c.steps[earlier].writes {
			s.say("%s after its own %s", s.read(read), s.deed(earlier))
		} else {
			s.say("%s and then %s, which its own writes do not explain", s.read(earlier), s.show(read))
		}
	})
}

// checkIntermediate reports a read whose source was not its transaction's last word on the key.
func (c *check) checkIntermediate(read int32) {
	write := c.source[read]
	if write == none || c.steps[write].last || c.failed(write) {
		return
	}
	c.report(levels.IntermediateRead, func(s *story) {
		last := write
		for c.steps[last].key != c.steps[write].key || !c.steps[last].last {
			last++
		}
		s.say("%s, and so saw %s but not its later %s", s.read(read), s.write(write), s.deed(last))
	})
}

// checkLostUpdates looks for two transactions that read one state of a key and then both wrote it.
func (c *check) checkLostUpdates(key int32) {
	type update struct{ read, write int32 }
	var first update
	var others map[history.Value]update // most keys never need it
	for visit := range c.visits(key) {
		write := slices.IndexFunc(visit, func(id int32) bool { return c.steps[id].writes })
		if write <= 0 {
			continue
		}
		this, state := update{visit[0], visit[write]}, c.steps[visit[0]].value
		earlier, taken := others[state]
		switch {
		case first == update{}:
			first = this
		case c.steps[first.read].value == state:
			earlier, taken = first, true
		case others == nil:
			others = map[history.Value]update{state: this}
		default:
			others[state] = this
		}
		if taken {
			c.report(levels.LostUpdate, func(s *story) {
				s.say("%s, and so did %s", s.read(earlier.read), s.nameOf(this.read))
				s.say("Both then wrote it, so %s and %s each missed the other", s.write(earlier.write), s.write(this.write))
			})
		}
	}
}

// finalReads returns a key's reads after the system had settled, or none if writes need not be durable.
func (c *check) finalReads(key int32) (reads []int32) {
	for _, id := range c.stepsOn(key) {
		if c.durable && !c.steps[id].writes && c.isFinal(id) {
			reads = append(reads, id)
		}
	}
	return reads
}

// checkLostWrites is given a key's final reads, and which writes any of them accounts for. The levels that ignore real
// time let a read be as stale as it likes, so they alone would pass a store that keeps nothing. A replica may
// lag, though, so a write counts as lost only if the very node that acknowledged it has given a final read.
func (c *check) checkLostWrites(key int32, finalReads []int32, kept func(write int32) bool) {
	for _, write := range c.stepsOn(key) {
		call := c.callOf(write)
		if !c.steps[write].writes || call.Outcome != history.OK || call.End > c.settled || call.Invoke.Final || kept(write) {
			continue
		}
		for _, read := range slices.Backward(finalReads) {
			if reader := c.callOf(read); reader.Invoke.Node == call.Invoke.Node && reader.Start > call.End {
				c.report(levels.LostWrite, func(s *story) {
					s.say("%s was acknowledged, but once the system had settled %s, and no other final read shows it either", s.write(write), s.read(read))
					if c.settled != model.Never {
						s.lines = append(s.lines, c.ops[c.settled].Index)
					}
				})
				break
			}
		}
	}
}
