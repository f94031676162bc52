package client

import (
	"fmt"
	"slices"
	"strings"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/workloads"
)

// Workloads whose operations have the same shapes.
var (
	RegisterWorkloads = []string{"register", "lin-kv"}
	SetWorkloads      = []string{"set", "g-set"}
	CounterWorkloads  = []string{"g-counter", "pn-counter", "unique-ids"}
	ListWorkloads     = []string{"list-append", "txn-list-append"}
	BankWorkloads     = []string{"bank"}
	MutexWorkloads    = []string{"mutex"}
	QueueWorkloads    = []string{"queue"}
	KVWorkloads       = []string{"kv"}
	// TransactionWorkloads are those whose operations NewTransaction takes.
	TransactionWorkloads = []string{"list-append", "txn-list-append", "rw-register", "txn-rw-register", "multi-register", "bank"}
)

// Serves is the Check of a client that serves only some workloads.
func Serves(client, workload string, served ...[]string) error {
	all := slices.Concat(served...)
	if slices.Contains(all, workload) {
		return nil
	}
	return spec.Errorf("workload", "the %s client serves the workloads %s, not %s; an http or program client can serve any",
		client, strings.Join(all, ", "), workload)
}

// Unsupported is the error for an operation that a client does not know.
func Unsupported(client, f string) error {
	return Mistake{spec.Errorf("workload", "the %s client cannot perform the workload's operation %q", client, f)}
}

// CASParams returns the parameters of a client that can, or cannot, compare and set.
func CASParams(can bool) map[string]string {
	if !can {
		return map[string]string{}
	}
	return map[string]string{"cas": "true"}
}

// CASPair returns the two halves of a compare-and-set's value.
func CASPair(op workloads.Op) (from, to history.Value, err error) {
	pair, _ := op.Value.List()
	if len(pair) != 2 {
		return "", "", Mistake{fmt.Errorf("a cas needs [from, to], not %s", op.Value)}
	}
	return pair[0], pair[1], nil
}

// Runs reports whether the test's workload is one of some.
func (t Target) Runs(workloads []string) bool { return slices.Contains(workloads, t.Workload) }

// Text returns the string that an operation of the kv workload writes.
func Text(op workloads.Op) string {
	text, _ := op.Value.Text()
	return text
}

// Why the operations on a mutex fail on a healthy server.
const (
	LockHeld    = "the lock is held"
	LockNotHeld = "the lock is not held with this token"
)
