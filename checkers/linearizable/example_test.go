package linearizable_test

import (
	"context"
	"fmt"
	"slices"

	"github.com/anishathalye/porcupine"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/checkers/linearizable"
)

type request struct {
	enqueue bool
	item    history.Value
}

// queue is first in, first out. A dequeue's output is nil if it is not known.
var queue = porcupine.Model{
	Init: func() any { return []history.Value{} },
	Step: func(state, input, output any) (bool, any) {
		items, r := state.([]history.Value), input.(request)
		if r.enqueue {
			return true, append(slices.Clip(items), r.item)
		}
		if len(items) == 0 {
			return false, items
		}
		return output == nil || output == items[0], items[1:]
	},
	Equal: func(a, b any) bool { return slices.Equal(a.([]history.Value), b.([]history.Value)) },
	DescribeOperation: func(input, output any) string {
		if r := input.(request); r.enqueue {
			return fmt.Sprintf("enqueue(%s)", r.item)
		}
		return fmt.Sprintf("dequeue() = %s", output)
	},
}

func ExampleCheck() {
	result, err := linearizable.Check(context.Background(), queue, []porcupine.Operation{
		{ClientId: 0, Input: request{true, "1"}, Call: 0, Return: 10},
		{ClientId: 0, Input: request{true, "2"}, Call: 20, Return: 30},
		{ClientId: 1, Input: request{}, Output: history.Value("2"), Call: 25, Return: 40},
	})
	if err != nil {
		panic(err)
	}
	fmt.Println(result.Verdict, result.Violations[0].Witness)
	// Output: invalid [0 2]
}

func ExampleNew() {
	check := linearizable.New(queue, func(invoke, complete history.Op) (input, output any, err error) {
		if complete.Type == history.OK {
			output = complete.Value
		}
		return request{invoke.F == "enqueue", invoke.Value}, output, nil
	})
	result, err := check(context.Background(), []history.Op{
		{Index: 0, Type: history.Invoke, Process: history.Process{Client: 0}, F: "enqueue", Value: history.Int(1)},
		{Index: 1, Type: history.Info, Process: history.Process{Client: 0}, F: "enqueue", Value: history.Int(1)},
		{Index: 2, Type: history.Invoke, Process: history.Process{Client: 1}, F: "dequeue"},
		{Index: 3, Type: history.OK, Process: history.Process{Client: 1}, F: "dequeue", Value: history.Int(1)},
	})
	fmt.Println(result.Verdict, err)
	// Output: valid <nil>
}
