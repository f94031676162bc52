// Package bank checks transfers between accounts, and reads of all the balances.
//
// As in Jepsen, every read must add up to the same total, which snapshot isolation is enough for.
// A store that ignores transfers would pass that, so the balances must also follow from the transfers.
package bank

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/params"
)

// The properties.
const (
	unexpectedKey = "unexpected-key"
	nilBalance    = "nil-balance"
	wrongTotal    = "wrong-total"
	negativeValue = "negative-value"
	wrongBalance  = "wrong-balance"
	staleBalance  = "stale-balance"
	lostTransfer  = "lost-transfer"
)

// maxAmount keeps every sum within an int64.
const maxAmount = 1 << 40

// Model is a bank whose accounts are open before the history begins.
var Model = model.Model{
	Name: "bank", Doc: "transfers between accounts, whose balances keep their total and follow from the transfers",
	Params: []params.Spec{
		{Name: "accounts", Kind: params.Int, Min: 1, Max: 1e6, Doc: "how many accounts there are, numbered from 0; by default those of the first read"},
		{Name: "total", Kind: params.Int, Doc: "how much money the accounts hold together; by default that of the first read"},
		{Name: "negative-balances", Kind: params.Bool, Default: "false", Doc: "whether an account may be overdrawn"},
		{Name: "fresh", Kind: params.Bool, Default: "false", Doc: "whether every read, not only a final one, must show the transfers acknowledged before it"},
	},
	Timeless: []string{unexpectedKey, nilBalance, wrongTotal, negativeValue, wrongBalance, staleBalance},
	New: func(p params.Values) (checkers.Checker, error) {
		return func(ctx context.Context, ops []history.Op) (checkers.Result, error) {
			return (&bank{params: p, ops: ops}).check(ctx)
		}, nil
	},
}

type bank struct {
	model.Findings
	params params.Values
	ops    []history.Op
	// accounts holds the accounts' names, and numbers is the inverse.
	accounts []string
	numbers  map[string]int
	total    int64
	// reads holds those that passed the checks of a single read, in order of completion.
	reads     []read
	transfers []transfer
}

type read struct {
	model.Call
	balances []int64
}

// transfer is one that did not fail.
type transfer struct {
	model.Call
	from, to int
	amount   int64
}

func (b *bank) check(ctx context.Context) (checkers.Result, error) {
	calls, err := model.Calls(b.ops)
	if err != nil {
		return checkers.Result{}, err
	}
	var reads, transfers []model.Call
	for _, c := range calls {
		switch f := c.Invoke.F; {
		case f != "read" && f != "transfer" && !objects.IsMembership(f):
			return checkers.Result{}, model.Reject(*c.Invoke, "the bank model has the operations read and transfer, not %s", objects.Show(history.Text(f)))
		case f == "read" && c.Outcome == history.OK:
			reads = append(reads, c)
		case f == "transfer" && c.Outcome != history.Fail:
			transfers = append(transfers, c)
		}
	}
	if len(reads) == 0 {
		b.Undecided("no read succeeded, so nothing shows the balances")
		return b.Result(), nil
	}
	slices.SortFunc(reads, func(a, b model.Call) int { return a.End - b.End })
	for i, c := range reads {
		if ctx.Err() != nil {
			b.Undecided("%s", budget.Explain(context.Cause(ctx), "at "+objects.Place(c.Complete)))
			return b.Result(), nil
		}
		balances, err := balancesOf(c.Complete)
		if err != nil {
			return checkers.Result{}, err
		}
		if i == 0 {
			b.open(balances)
		}
		b.checkRead(c, balances, reads[0])
	}
	b.Figure("read-count", history.Of(len(reads)))
	b.Figure("bad-read-count", history.Of(len(reads)-len(b.reads)))
	if len(b.reads) < len(reads) {
		return b.Result(), nil // whatever else is wrong follows from that
	}
	for _, c := range transfers {
		if err := b.addTransfer(c); err != nil {
			return checkers.Result{}, err
		}
	}
	b.followTransfers()
	return b.Result(), nil
}

// balancesOf reads an object of balances by account, or a list of them.
func balancesOf(op *history.Op) (balances map[string]history.Value, err error) {
	if list, isList := op.Value.List(); isList {
		balances = map[string]history.Value{}
		for account, balance := range list {
			balances[strconv.Itoa(account)] = balance
		}
	} else if op.Value.Decode(&balances) != nil {
		return nil, model.Reject(*op, `a read returns the balances by account, such as {"0":95,"1":5}, not %s`, objects.Show(op.Value))
	}
	for _, account := range slices.Sorted(maps.Keys(balances)) {
		if n, isWhole := balances[account].Int(); balances[account] != history.Null && (!isWhole || n > maxAmount || n < -maxAmount) {
			return nil, model.Reject(*op, "the balance of %s is %s, not a whole number of at most 12 digits", accountName(account), objects.Show(balances[account]))
		}
	}
	return balances, nil
}

func accountName(account string) string {
	if _, err := strconv.Atoi(account); err == nil {
		return "account " + account
	}
	return "account " + objects.Show(history.Text(account))
}

// open takes from the first read what the parameters do not say.
func (b *bank) open(first map[string]history.Value) {
	for account := range b.params.Int("accounts") {
		b.accounts = append(b.accounts, strconv.Itoa(account))
	}
	if b.accounts == nil {
		b.accounts = slices.SortedFunc(maps.Keys(first), func(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) })
	}
	b.numbers = map[string]int{}
	for number, account := range b.accounts {
		balance, _ := first[account].Int()
		b.numbers[account], b.total = number, b.total+balance
	}
	if b.params.Has("total") {
		b.total = int64(b.params.Int("total"))
	}
	if len(b.accounts) == 0 {
		b.Undecided("the first read shows no account; say how many there are with --param accounts=N")
	}
}

// checkRead reports the first thing that is wrong with a read by itself.
func (b *bank) checkRead(c model.Call, answer map[string]history.Value, first model.Call) {
	violate := func(property, unlessGiven, format string, args ...any) {
		lines, asAtFirst := c.Lines(), ""
		if unlessGiven != "" && !b.params.Has(unlessGiven) && c.Start != first.Start {
			lines, asAtFirst = append(lines, first.Lines()...), " The first read "+objects.Who(first)+" is taken as right."
		}
		b.Violate(property, lines, "The read %s %s.%s", objects.Who(c), fmt.Sprintf(format, args...), asAtFirst)
	}
	for _, account := range slices.Sorted(maps.Keys(answer)) {
		if _, known := b.numbers[account]; !known {
			violate(unexpectedKey, "accounts", "shows %s, which does not exist", accountName(account))
			return
		}
	}
	balances, total := make([]int64, len(b.accounts)), int64(0)
	for number, account := range b.accounts {
		if answer[account] == history.Null {
			violate(nilBalance, "accounts", "has no balance for %s", accountName(account))
			return
		}
		balances[number], _ = answer[account].Int()
		total += balances[number]
	}
	overdrawn := slices.IndexFunc(balances, func(balance int64) bool { return balance < 0 })
	switch {
	case total != b.total:
		violate(wrongTotal, "total", "returned %s, which adds up to %d and not to %d", objects.Show(c.Complete.Value), total, b.total)
	case overdrawn >= 0 && !b.params.Bool("negative-balances"):
		violate(negativeValue, "", "shows %s overdrawn, at %d", accountName(b.accounts[overdrawn]), balances[overdrawn])
	default:
		b.reads = append(b.reads, read{c, balances})
	}
}

func (b *bank) addTransfer(c model.Call) error {
	op := c.Invoke
	if op.Value == history.Null && c.Complete != nil {
		op = c.Complete
	}
	var fields struct{ From, To, Amount history.Value }
	err := op.Value.Decode(&fields)
	amount, isWhole := fields.Amount.Int()
	if err != nil || !isWhole || amount < 0 || amount > maxAmount || fields.From == history.Null || fields.To == history.Null {
		return model.Reject(*op, `a transfer is like {"from":0,"to":1,"amount":5}, not %s`, objects.Show(op.Value))
	}
	var ends [2]int
	for i, account := range []history.Value{fields.From, fields.To} {
		name, isText := account.Text()
		if !isText {
			name = account.String()
		}
		number, known := b.numbers[name]
		if !known && len(b.accounts) > 0 {
			return model.Reject(*op, "the transfer names %s, which no read shows", accountName(name))
		}
		ends[i] = number
	}
	if ends[0] != ends[1] {
		b.transfers = append(b.transfers, transfer{c, ends[0], ends[1], amount})
	}
	return nil
}
