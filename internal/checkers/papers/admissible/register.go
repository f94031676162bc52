package admissible

import (
	"context"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/params"
)

// The register's properties.
const (
	staleRead      = "stale-read"
	unwrittenValue = "unwritten-value"
)

// Register is the regular register with any number of writers.
var Register = withJoins(objects.Vocabulary{
	Model:      "regular-register",
	Operations: []objects.Operation{{F: "read", Argument: objects.Nothing}, {F: "write"}},
}.Describe("a read returns a concurrent write, or one that no later write has replaced", []params.Spec{objects.Initial}, checkRegister))

type register struct {
	objects.Object
	initial history.Value
	writes  updates
	byValue map[history.Value]*updates
	quota   quota
	outcome objects.Outcome
}

func checkRegister(p params.Values) objects.Check {
	initial := objects.InitialValue(p)
	return func(ctx context.Context, o objects.Object, _ bool) objects.Outcome {
		r := register{Object: o, initial: initial, byValue: map[history.Value]*updates{}, quota: quota{}}
		for i, c := range o.Calls {
			if c.Invoke.F != "write" {
				continue
			}
			value := o.Argument(c)
			if r.byValue[value] == nil {
				r.byValue[value] = &updates{}
			}
			r.writes.add(&o.Calls[i])
			r.byValue[value].add(&o.Calls[i])
		}
		r.writes.seal()
		judgeReads(ctx, o, &r.outcome, r.judge)
		return r.outcome
	}
}

// judge compares two writes: of those that may have given the read its value, the one that
// ends last; and of all that precede the read, the one that begins last. If the first
// precedes the second, every write of the value was overwritten, and the read is stale.
func (r *register) judge(read *model.Call) {
	value := r.Result(*read)
	own := r.byValue[value]
	if own == nil {
		own = &updates{}
	}
	source, newer := own.lastNotAfter(read), r.writes.lastBefore(read)
	switch {
	case source == nil && value != r.initial:
		if r.quota.take(unwrittenValue) {
			cause, evidence := own.whyUnseen("write")
			v := r.Violation(unwrittenValue, append(evidence, *read), "a read %s returned %s, but %s", objects.Who(*read), objects.Show(value), cause)
			v.Details["returned"] = value
			r.outcome.Violations = append(r.outcome.Violations, v)
		}
	case newer != nil && (source == nil || source.End < newer.Start) && r.quota.take(staleRead):
		r.reportStale(read, source, newer)
	}
}

// reportStale takes a nil source for the initial value.
func (r *register) reportStale(read, source, newer *model.Call) {
	evidence, origin := []model.Call{*newer, *read}, "the initial value"
	if source != nil {
		evidence, origin = append(evidence, *source), "that write "+objects.Who(*source)
	}
	v := r.Violation(staleRead, evidence, "a read %s returned %s, but a write of %s %s had replaced %s before the read began",
		objects.Who(*read), objects.Show(r.Result(*read)), objects.Show(r.Argument(*newer)), objects.Who(*newer), origin)
	v.Details["returned"], v.Details["expected"] = r.Result(*read), history.List(r.Argument(*newer))
	r.outcome.Violations = append(r.outcome.Violations, v)
}
