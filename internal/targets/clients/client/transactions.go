package client

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/workloads"
)

// A Store is an open transaction on keys that hold text. Each of a server's ways to
// run a transaction is a Store, so that the workloads are written only once.
type Store interface {
	// Get returns "" for a missing key.
	Get(key string) (string, error)
	Put(key, text string) error
	// Append adds to the end of a key's text.
	Append(key, text string) error
}

// A Refusal is why a transaction gave up by its own choice, such as an overdraft.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// IsRefusal reports whether an error says that the operation has not taken effect.
func IsRefusal(err error) bool {
	_, refused := errors.AsType[Refusal](err)
	return refused
}

// BeforeWriting makes a Refusal of an error that came before anything could be written.
func BeforeWriting(ctx context.Context, err error) Refusal {
	if ctx.Err() != nil {
		return "timeout"
	}
	return Refusal(err.Error())
}

// A Transaction is an operation on several keys.
type Transaction struct {
	// Keys are all that it may touch, in order and without repeats.
	Keys []string
	// Run returns the operation's result. After an error, the caller must not commit.
	Run func(Store) (history.Value, error)
}

// NewTransaction returns an operation of one of the TransactionWorkloads, or an append of the kv workload.
func NewTransaction(target Target, op workloads.Op) (Transaction, error) {
	switch op.F {
	case "txn":
		return stepsOf(op, slices.Contains(ListWorkloads, target.Workload))
	case "append":
		key := op.Key.String()
		return Transaction{[]string{key}, func(store Store) (history.Value, error) { return "", store.Append(key, Text(op)) }}, nil
	case "transfer":
		return transferOf(op)
	case "read":
		return BankOf(target).read(), nil
	}
	return Transaction{}, Unsupported("built-in", op.F)
}

// stepsOf keeps a register as its JSON text, and a list as its elements with a comma before each.
func stepsOf(op workloads.Op, lists bool) (Transaction, error) {
	var steps [][3]history.Value
	if err := op.Value.Decode(&steps); err != nil {
		return Transaction{}, Mistake{err}
	}
	keys := make([]string, len(steps))
	for i, step := range steps {
		keys[i] = step[1].String()
	}
	run := func(store Store) (result history.Value, err error) {
		for i, step := range steps {
			var text string
			switch f, _ := step[0].Text(); f {
			case "append":
				err = store.Append(keys[i], ","+step[2].String())
			case "w":
				err = store.Put(keys[i], step[2].String())
			default:
				if text, err = store.Get(keys[i]); lists && text != "" {
					text = "[" + strings.TrimPrefix(text, ",") + "]"
				}
				steps[i][2] = storedOrNull(text)
			}
			if err != nil {
				return "", err
			}
		}
		return history.Of(steps), nil
	}
	return Transaction{slices.Compact(slices.Sorted(slices.Values(keys))), run}, nil
}

func storedOrNull(text string) history.Value {
	if text == "" {
		return history.Null
	}
	return Stored([]byte(text))
}

// A Snapshot is the Store of an optimistic transaction. The client reads the keys into
// it, runs the transaction, and sends the writes on condition that no key has changed.
type Snapshot struct {
	Texts map[string]string
	// Written lists the keys that the transaction changed, without repeats.
	Written []string
}

// Get implements Store.
func (s *Snapshot) Get(key string) (string, error) { return s.Texts[key], nil }

// Put implements Store.
func (s *Snapshot) Put(key, text string) error {
	if s.Texts[key] = text; !slices.Contains(s.Written, key) {
		s.Written = append(s.Written, key)
	}
	return nil
}

// Append implements Store.
func (s *Snapshot) Append(key, text string) error { return s.Put(key, s.Texts[key]+text) }

// Conflict is why an optimistic transaction fails on a healthy server.
const Conflict Refusal = "another transaction changed a key first"
