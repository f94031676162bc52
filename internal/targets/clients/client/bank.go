package client

import (
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/workloads"
)

// ErrNoAccounts says that the bank's accounts are not there, or not yet.
const ErrNoAccounts = Refusal("the accounts have not been opened")

// A Bank is the accounts of the bank workload. Each is a key that holds its balance.
type Bank struct{ accounts, total int }

// BankOf returns the bank that the test's parameters describe.
func BankOf(target Target) Bank {
	accounts, _ := strconv.Atoi(target.Params["accounts"]) // resolving the test has checked both
	total, _ := strconv.Atoi(target.Params["total"])
	return Bank{accounts, total}
}

func (b Bank) keys() []string {
	keys := make([]string, b.accounts)
	for i := range keys {
		keys[i] = strconv.Itoa(i)
	}
	return keys
}

// Opening shares the total among the accounts, unless another client has done so.
func (b Bank) Opening() Transaction {
	keys := b.keys()
	return Transaction{keys, func(store Store) (history.Value, error) {
		if first, err := store.Get("0"); first != "" || err != nil {
			return "", err
		}
		for i, key := range keys {
			if err := store.Put(key, strconv.Itoa((b.total+i)/b.accounts)); err != nil {
				return "", err
			}
		}
		return "", nil
	}}
}

// read asks for each account apart, so that only the transaction makes the answers fit together.
func (b Bank) read() Transaction {
	keys := b.keys()
	return Transaction{keys, func(store Store) (history.Value, error) {
		balances, opened := map[string]history.Value{}, false
		for _, key := range keys {
			text, err := store.Get(key)
			if err != nil {
				return "", err
			}
			balances[key], opened = storedOrNull(text), opened || text != ""
		}
		if !opened {
			return "", ErrNoAccounts
		}
		return history.Of(balances), nil
	}}
}

// transferOf reads both balances and writes new ones, so a lost update changes the total.
func transferOf(op workloads.Op) (Transaction, error) {
	var transfer struct{ From, To, Amount int }
	if err := op.Value.Decode(&transfer); err != nil {
		return Transaction{}, Mistake{fmt.Errorf("a transfer needs from, to and amount, not %s", op.Value)}
	}
	changes := map[string]int{strconv.Itoa(transfer.From): -transfer.Amount}
	changes[strconv.Itoa(transfer.To)] += transfer.Amount
	keys := slices.Sorted(maps.Keys(changes)) // locks taken in one order do not deadlock
	return Transaction{keys, func(store Store) (history.Value, error) {
		for _, key := range keys {
			text, err := store.Get(key)
			if err != nil {
				return "", err
			}
			balance, err := strconv.Atoi(text)
			switch {
			case err != nil:
				return "", Refusal(fmt.Sprintf("account %s holds %q, which is no balance", key, text))
			case changes[key] < 0 && balance+changes[key] < 0:
				return "", Refusal("the transfer would overdraw account " + key)
			}
			if err := store.Put(key, strconv.Itoa(balance+changes[key])); err != nil {
				return "", err
			}
		}
		return "", nil
	}}, nil
}
