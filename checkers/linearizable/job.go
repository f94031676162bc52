package linearizable

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/anishathalye/porcupine"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/checkers/linearizability/search"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/text"
)

// job holds the partitions of one history.
type job struct {
	model porcupine.Model
	who   func(model.Call) string
	parts []objects.Object
	// operations holds each part's, by its first call.
	operations map[*model.Call][]porcupine.Operation
}

// add partitions an object, whose calls match the operations one to one.
func (j *job) add(o objects.Object, operations []porcupine.Operation) error {
	// Positions keep the order of the times, and tell afterwards which call an operation is.
	for i, c := range o.Calls {
		operations[i].Call, operations[i].Return = int64(c.Start), int64(c.End)
	}
	partitions := [][]porcupine.Operation{operations}
	if j.model.Partition != nil && len(operations) > 0 {
		partitions = j.model.Partition(operations)
	}
	if j.operations == nil {
		j.operations = map[*model.Call][]porcupine.Operation{}
	}
	for _, partition := range partitions {
		slices.SortFunc(partition, func(a, b porcupine.Operation) int { return cmp.Compare(a.Call, b.Call) })
		part := objects.Object{Key: o.Key, Calls: make([]model.Call, len(partition))}
		for i, op := range partition {
			at, found := slices.BinarySearchFunc(o.Calls, op.Call, func(c model.Call, start int64) int { return cmp.Compare(int64(c.Start), start) })
			if !found {
				return errors.New("the model's Partition changed an operation's Call")
			}
			part.Calls[i] = o.Calls[at]
		}
		if len(partition) > 0 {
			j.parts, j.operations[&part.Calls[0]] = append(j.parts, part), partition
		}
	}
	return nil
}

func (j *job) judge(ctx context.Context) (checkers.Result, error) {
	if j.model.Init == nil || (j.model.Step == nil && j.model.StepContext == nil) {
		return checkers.Result{}, errors.New("the model needs Init, and Step or StepContext")
	}
	return objects.Judge(ctx, j.parts, j.check)
}

func (j *job) check(ctx context.Context, o objects.Object, quick bool) objects.Outcome {
	operations, states := j.operations[&o.Calls[0]], newStates(j.model)
	step := j.model.Step
	if j.model.StepContext != nil {
		step = func(state, input, output any) (bool, any) { return j.model.StepContext(ctx, state, input, output) }
	}
	initial := j.model.Init()
	if j.model.Equal == nil && !isComparable(initial) {
		return objects.Outcome{Err: fmt.Errorf("the model needs Equal, because == cannot compare states of the type %T", initial)}
	}
	problem := search.Problem[any]{
		Initial: states.wrap(nil, initial),
		Step: func(state any, i int32) (any, bool) {
			legal, after := step(states.unwrap(state), operations[i].Input, operations[i].Output)
			if !legal {
				return state, false
			}
			return states.wrap(state, after), true
		},
		Call:     func(i int32) model.Call { return o.Calls[i] },
		Describe: func(i int32) string { return j.describe(operations[i]) + " " + j.who(o.Calls[i]) },
	}
	classes := search.Classes[[2]any]{}
	for i, op := range operations {
		effect := [2]any{op.Input, op.Output}
		if !isComparable(op.Input) || !isComparable(op.Output) {
			effect = [2]any{&operations[i]}
		}
		problem.Ops = append(problem.Ops, search.NewOp(i, o.Calls[i], search.Update, classes.Of(effect)))
	}
	outcome := problem.Check(ctx, o, quick)
	if j.model.StepContext != nil && ctx.Err() != nil {
		return objects.Stopped(ctx) // a step that was cut short may have answered anything
	}
	return outcome
}

func isComparable(v any) bool { return v == nil || reflect.ValueOf(v).Comparable() }

func (j *job) describe(op porcupine.Operation) string {
	const maxShown = 100
	description := fmt.Sprintf("%+v -> %+v", op.Input, op.Output)
	if j.model.DescribeOperation != nil {
		description = j.model.DescribeOperation(op.Input, op.Output)
	}
	return "the operation " + text.Shorten(description, maxShown)
}
