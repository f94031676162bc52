package reader

import (
	"fmt"
	"strings"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/text"
)

// maxListed bounds the examples that warnings give.
const maxListed = 5

// actsAsClient reports whether a named process's line belongs to an operation.
// Nodes record only events, whose type is info.
func actsAsClient(op *history.Op) bool {
	return op.Type != history.Info && !op.Process.IsClient() && !strings.HasPrefix(text.Fold(op.Process.Name), history.Nemesis)
}

// numberClients turns each named process that makes operations into a client, with
// a number that no other has, and says which. Its other lines stay a node's events.
func numberClients(ops []history.Op) (warning string) {
	taken := map[int]bool{}
	for i := range ops {
		if ops[i].Process.IsClient() {
			taken[ops[i].Process.Client] = true
		}
	}
	var examples []string
	numbers, openF, next := map[string]int{}, map[string]string{}, 0
	for i := range ops {
		op := &ops[i]
		name := op.Process.Name
		if f, isOpen := openF[name]; !actsAsClient(op) && (!isOpen || f != op.F) {
			continue
		}
		if delete(openF, name); op.Type == history.Invoke {
			openF[name] = op.F
		}
		if _, numbered := numbers[name]; !numbered {
			for taken[next] {
				next++
			}
			if numbers[name], taken[next] = next, true; len(examples) < maxListed {
				examples = append(examples, fmt.Sprintf("%q is process %d", text.Shorten(name, 40), next))
			}
		}
		op.Process = history.Process{Client: numbers[name]}
	}
	if more := len(numbers) - len(examples); more > 0 {
		examples = append(examples, fmt.Sprintf("and %d more in order of appearance", more))
	}
	return "clients with names were given numbers: " + strings.Join(examples, ", ")
}
