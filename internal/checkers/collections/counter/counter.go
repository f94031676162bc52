// Package counter checks that a counter's reads are sums of what was added to it.
package counter

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/params"
)

// The two models differ only in the default of final-only.
var (
	Model    = describe("counter", "false", "every read lies within what acknowledged and possible adds allow")
	Eventual = describe("pn-counter", "true", "a counter of which only the final reads are judged, as in Maelstrom", "g-counter")
)

const (
	property = "counter-bounds"
	// maxShownAdds is how many of the adds before a read its witness holds.
	maxShownAdds = 6
	// maxTotal keeps every sum and difference of sums within 64 bits.
	maxTotal = math.MaxInt64 / 2
)

func describe(name, finalOnly, doc string, aliases ...string) model.Model {
	vocabulary := objects.Vocabulary{Model: name, Aliases: aliases, Operations: []objects.Operation{
		{F: "add", Argument: objects.Scalar}, {F: "read", Argument: objects.Nothing},
	}}
	spec := params.Spec{Name: "final-only", Kind: params.Bool, Default: finalOnly, Doc: "whether only the reads after the system has settled are judged"}
	return vocabulary.Describe(doc, []params.Spec{spec}, func(p params.Values) objects.Check {
		return func(ctx context.Context, o objects.Object, _ bool) objects.Outcome {
			c := counter{Object: o, finalOnly: p.Bool(spec.Name)}
			return c.check(ctx)
		}
	})
}

// operation is an add with its delta, or a read with its result.
type operation struct {
	*model.Call
	amount int64
}

type counter struct {
	objects.Object
	finalOnly   bool
	adds, reads []operation // in order of invocation
	outcome     objects.Outcome
}

func (c *counter) check(ctx context.Context) objects.Outcome {
	if err := c.decode(); err != nil || c.outcome.Undecided != "" {
		return objects.Outcome{Err: err, Undecided: c.outcome.Undecided}
	}
	totals := newTotals(c.adds)
	var finals []history.Value
	var acceptable ranges
	for _, read := range c.reads {
		if ctx.Err() != nil {
			return objects.Stopped(ctx)
		}
		allowed := c.allowed(totals, read)
		if c.IsFinal(*read.Call) {
			finals, acceptable = append(finals, history.Int(read.amount)), allowed
		}
		if !allowed.hold(read.amount) && len(c.outcome.Violations) < objects.MaxViolations {
			c.outcome.Violations = append(c.outcome.Violations, c.explain(read, allowed))
		}
	}
	c.outcome.Figures = map[string]history.Value{"read-count": history.Of(len(c.reads))}
	if finals != nil {
		const maxListed = 100
		c.outcome.Figures["final-reads"] = history.List(finals[:min(len(finals), maxListed)]...)
		c.outcome.Figures["acceptable"] = history.Of(acceptable[:min(len(acceptable), maxListed)])
	}
	if totals.approximate {
		c.outcome.Warnings = []string{"the timed-out adds have too many different sums, so final reads are held only to their bounds"}
	}
	if len(c.reads) == 0 && !c.finalOnly { // Jepsen calls this valid
		c.outcome.Warnings = []string{"no read succeeded, so nothing shows what the counter holds"}
	} else if len(c.reads) == 0 {
		c.outcome.Undecided = "no read succeeded after a settled line or with Jepsen's :final? mark, and only those are judged"
		c.outcome.Idle = !slices.ContainsFunc(c.adds, func(add operation) bool { return add.Outcome == history.OK })
	}
	return c.outcome
}

func (c *counter) allowed(t *totals, read operation) ranges {
	if c.IsFinal(*read.Call) {
		return t.sums(read)
	}
	return ranges{t.bounds(read)}
}

func (c *counter) decode() error {
	var total int64
	for i := range c.Calls {
		call := &c.Calls[i]
		if call.Invoke.F == "add" {
			delta, ok := c.Argument(*call).Int()
			if !ok {
				return model.Reject(*call.Invoke, "an add needs a whole number of at most 64 bits, not %s", objects.Show(c.Argument(*call)))
			}
			if room := maxTotal - total; delta > room || delta < -room {
				c.outcome.Undecided = "the adds come to more than 62 bits, which the model cannot follow"
				return nil
			}
			total += max(delta, -delta)
			c.adds = append(c.adds, operation{call, delta})
		} else if call.Outcome == history.OK {
			// A counter that was never written may read as null.
			value, ok := cmp.Or(c.Result(*call), "0").Int()
			if !ok {
				return model.Reject(*call.Complete, "a read must return a whole number of at most 64 bits, not %s", objects.Show(c.Result(*call)))
			}
			if !c.finalOnly || c.IsFinal(*call) {
				c.reads = append(c.reads, operation{call, value})
			}
		}
	}
	return nil
}

func (c *counter) explain(read operation, allowed ranges) checkers.Violation {
	var acknowledged, open, failed int
	var sum int64
	var before []operation
	for _, add := range c.adds {
		switch {
		case add.Start > read.End || add.amount == 0:
			continue
		case add.Outcome == history.Fail:
			failed++
		case add.End < read.Start:
			acknowledged, sum = acknowledged+1, sum+add.amount
		default:
			open++
		}
		before = append(before, add)
	}
	calls := []model.Call{*read.Call}
	for _, add := range c.shown(read, before) {
		calls = append(calls, *add.Call)
	}
	kind, violation := "read", c.Violation
	if c.IsFinal(*read.Call) {
		kind, violation = "final read", c.SettledViolation
	}
	facts := fmt.Sprintf("Adds acknowledged before it began: %d, with the sum %d; in flight or timed out: %d", acknowledged, sum, open)
	if failed > 0 {
		facts += fmt.Sprintf("; failed, which must not count: %d", failed)
	}
	v := violation(property, calls, "a %s %s returned %d, but the counter can only have been %s. %s",
		kind, objects.Who(*read.Call), read.amount, allowed, facts)
	v.Details["returned"], v.Details["expected"] = history.Int(read.amount), history.Text(allowed.String())
	return v
}

// shown picks the adds for a witness. A sum rests on all of them, so where they
// are many it takes the last few, such that the read is wrong given only those too.
func (c *counter) shown(read operation, adds []operation) []operation {
	for last := adds[max(0, len(adds)-maxShownAdds):]; len(last) > 0; last = last[1:] {
		if !c.allowed(newTotals(last), read).hold(read.amount) {
			return last
		}
	}
	for _, add := range slices.Backward(adds) {
		if read.amount == 0 && add.Outcome == history.OK && add.End < read.Start {
			return []operation{add}
		}
	}
	return nil
}
