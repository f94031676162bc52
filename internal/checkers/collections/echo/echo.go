// Package echo checks that each request gets its own payload back.
package echo

import (
	"cmp"
	"context"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/params"
)

// Model is Maelstrom's first workload.
var Model = vocabulary.Describe("every answer repeats its request", []params.Spec{answerAll}, newCheck)

var vocabulary = objects.Vocabulary{Model: "echo", Operations: []objects.Operation{{F: "echo"}}}

var answerAll = params.Spec{
	Name: "answer-all", Kind: params.Bool, Default: "false",
	Doc: "whether an error or a timeout is a violation too, as in Maelstrom",
}

func newCheck(p params.Values) objects.Check {
	return func(_ context.Context, o objects.Object, _ bool) objects.Outcome {
		var wrong, unanswered []checkers.Violation
		for _, c := range o.Calls {
			switch sent := o.Request(c); {
			case c.Outcome == history.OK && !echoes(o.Result(c), sent) && len(wrong) < objects.MaxViolations:
				v := o.Violation("echo", []model.Call{c}, "an echo of %s %s returned %s", objects.Show(sent), objects.Who(c), objects.Show(o.Result(c)))
				v.Details["expected"], v.Details["returned"] = sent, o.Result(c)
				wrong = append(wrong, v)
			case c.Outcome != history.OK && c.Complete != nil && p.Bool(answerAll.Name) && len(unanswered) < objects.MaxViolations:
				unanswered = append(unanswered, o.Violation("unanswered", []model.Call{c}, "an echo of %s %s did not get its payload back: %s",
					objects.Show(sent), objects.Who(c), cmp.Or(c.Complete.Error, c.Outcome.String())))
			}
		}
		return objects.Outcome{Violations: append(wrong, unanswered...)}
	}
}

// echoes also accepts the whole body of the reply, which is what Maelstrom's histories hold.
func echoes(answer, sent history.Value) bool {
	var body map[string]history.Value
	return answer == sent || (answer.Decode(&body) == nil && body["type"] == history.Text("echo_ok") && body["echo"] == sent)
}
