// Package uniqueids checks that no id is handed out twice.
package uniqueids

import (
	"context"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/params"
)

// Model is a generator of ids, which may be any values.
var Model = vocabulary.Describe("no two acknowledged ids are equal", nil, func(params.Values) objects.Check { return check })

var vocabulary = objects.Vocabulary{Model: "unique-ids", Operations: []objects.Operation{{F: "generate", Argument: objects.Nothing}}}

const maxListed = 48

func check(_ context.Context, o objects.Object, _ bool) objects.Outcome {
	const repeated = -1
	var outcome objects.Outcome
	var duplicated []history.Value
	acknowledged, firstWith := 0, make(map[history.Value]int, len(o.Calls))
	for i, c := range o.Calls {
		if c.Outcome != history.OK {
			continue
		}
		acknowledged++
		id := o.Result(c)
		first, seen := firstWith[id]
		if !seen {
			firstWith[id] = i
		} else if first != repeated {
			if firstWith[id], duplicated = repeated, append(duplicated, id); len(duplicated) <= objects.MaxViolations {
				v := o.Violation("duplicate-id", []model.Call{o.Calls[first], c}, "the id %s was handed out %s and again %s",
					objects.Show(id), objects.Who(o.Calls[first]), objects.Who(c))
				v.Details["id"] = id
				outcome.Violations = append(outcome.Violations, v)
			}
		}
	}
	outcome.Figures = map[string]history.Value{
		"attempted-count": history.Of(len(o.Calls)), "acknowledged-count": history.Of(acknowledged),
		"duplicated-count": history.Of(len(duplicated)), "duplicated": history.List(duplicated[:min(len(duplicated), maxListed)]...),
	}
	return outcome
}
