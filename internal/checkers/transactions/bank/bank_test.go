package bank_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/transactions/bank"
)

func read(balances string) string { return "0 :invoke :read nil | 0 :ok :read " + balances + " | " }

func transfer(process, outcome, order string) string {
	return process + " :invoke :transfer " + order + " | " + process + " :" + outcome + " :transfer " + order + " | "
}

func TestHistories(t *testing.T) {
	const settled, two, three = ":nemesis :info :settled nil | ", "{:from 0, :to 1, :amount 2}", "{:from 0, :to 1, :amount 3}"
	opened := read("{0 5, 1 5}")
	moved := opened + transfer("1", "ok", two)
	historytest.Run(t, bank.Model, []historytest.Case{
		{Name: "a transfer", History: moved + read("{0 3, 1 7}"), Want: checkers.Valid},
		{Name: "balances as a list", History: read("[5 5]") + transfer("1", "ok", two) + read("[3 7]"), Want: checkers.Valid},
		{Name: "half a transfer", History: moved + read("{0 3, 1 5}"), Want: checkers.Invalid, Says: "wrong-total: The read (process 0, index 5) returned"},
		{Name: "a wrong first read", History: opened, Params: []string{"total=100"}, Want: checkers.Invalid, Says: "adds up to 10 and not to 100"},
		{Name: "a further account", History: opened + read("{0 5, 1 5, 2 0}"), Want: checkers.Invalid, Says: "unexpected-key"},
		{Name: "a missing account", History: opened + read("{0 10}"), Want: checkers.Invalid, Says: "nil-balance"},
		{Name: "too few accounts", History: opened, Params: []string{"accounts=3"}, Want: checkers.Invalid, Says: "no balance for account 2"},
		{Name: "overdrawn", History: read("{0 1, 1 9}") + transfer("1", "ok", two) + read("{0 -1, 1 11}"), Want: checkers.Invalid, Says: "negative-value"},
		{
			Name: "overdrawn with leave", History: read("{0 1, 1 9}") + transfer("1", "ok", two) + read("{0 -1, 1 11}"),
			Params: []string{"negative-balances=true"}, Want: checkers.Valid,
		},

		// Jepsen passes these, since the total is right.
		{Name: "transfers are ignored", History: moved + opened + transfer("1", "ok", two), Want: checkers.Invalid, Says: "as if transfers were ignored"},
		{Name: "a transfer is lost", History: moved + read("{0 3, 1 7}") + settled + opened, Want: checkers.Invalid, Says: "lost-transfer: The final read"},
		{Name: "a transfer counts twice", History: moved + read("{0 1, 1 9}"), Want: checkers.Invalid, Says: "wrong-balance"},
		{Name: "a failed transfer shows", History: opened + transfer("1", "fail", two) + read("{0 3, 1 7}"), Want: checkers.Invalid, Says: "allow only 5"},
		{
			Name: "no choice of uncertain transfers fits", History: opened + transfer("1", "info", two) + transfer("2", "info", three) + settled + read("{0 4, 1 6}"),
			Want: checkers.Invalid, Says: "whichever of the 2 uncertain ones",
		},

		{Name: "one uncertain transfer took effect", History: opened + transfer("1", "info", two) + transfer("2", "info", three) + settled + read("{0 2, 1 8}"), Want: checkers.Valid},
		{Name: "a stale read", History: moved + opened + read("{0 3, 1 7}"), Want: checkers.Valid},
		{Name: "a stale read, if forbidden", History: moved + opened + read("{0 3, 1 7}"), Params: []string{"fresh=true"}, Want: checkers.Invalid, Says: "stale-balance"},
		{Name: "a transfer before the first read", History: transfer("1", "ok", two) + read("{0 3, 1 7}") + opened + read("{0 3, 1 7}"), Want: checkers.Valid},
		{Name: "no transfer", History: opened, Want: checkers.Valid, Says: "no transfer succeeded"},
		{Name: "no read", History: transfer("1", "ok", two), Want: checkers.Unknown, Says: "no read succeeded"},
		{Name: "no account", History: read("{}"), Want: checkers.Unknown, Says: "shows no account"},

		{Name: "a foreign operation", History: "0 :invoke :write 1", Says: "not \"write\""},
		{Name: "no balances", History: read("5"), Says: "line 2: a read returns the balances"},
		{Name: "a fraction", History: read("{0 1.5}"), Says: "not a whole number"},
		{Name: "no amount", History: opened + transfer("1", "ok", "{:from 0, :to 1}"), Says: "line 3: a transfer is like"},
		{Name: "a stranger", History: opened + transfer("1", "ok", "{:from 0, :to 7, :amount 1}"), Says: "account 7, which no read shows"},
	})
}

type order struct {
	From   int `json:"from"`
	To     int `json:"to"`
	Amount int `json:"amount"`
}

// ledger is a correct bank, but for the one transfer that it acknowledges and drops.
type ledger struct {
	balances           []int
	transfers, dropped int
}

func (l *ledger) Request(r *rand.Rand) (string, history.Value) {
	if r.IntN(2) == 0 {
		return "read", history.Null
	}
	from := r.IntN(len(l.balances))
	return "transfer", history.Of(order{from, (from + 1 + r.IntN(len(l.balances)-1)) % len(l.balances), 1 + r.IntN(5)})
}

func (l *ledger) Apply(f string, argument history.Value) (history.Value, bool) {
	var o order
	if f == "read" || argument.Decode(&o) != nil {
		return history.Of(l.balances), true
	}
	if l.balances[o.From] < o.Amount {
		return argument, false
	}
	if l.transfers++; l.transfers != l.dropped {
		l.balances[o.From], l.balances[o.To] = l.balances[o.From]-o.Amount, l.balances[o.To]+o.Amount
	}
	return argument, true
}

func (l *ledger) read() []history.Op {
	client := history.Process{Client: 1 << 20}
	return []history.Op{{Process: client, F: "read"}, {Process: client, Type: history.OK, F: "read", Value: history.Of(l.balances)}}
}

func TestACorrectBankIsValidAndOneLostTransferIsNot(t *testing.T) {
	check := historytest.Checker(t, bank.Model, "fresh=true")
	for seed := range uint64(historytest.Scale(300)) {
		for want, c := range map[checkers.Verdict]struct {
			timeouts float64
			dropped  int
		}{checkers.Valid: {timeouts: 0.2}, checkers.Invalid: {dropped: 1 + int(seed%5)}} {
			l := &ledger{balances: []int{20, 20, 20, 20}, dropped: c.dropped}
			var ops []history.Op
			if seed%2 == 0 || want == checkers.Invalid {
				ops = l.read()
			}
			load := historytest.Load{Operations: 80, Clients: 5, Timeouts: c.timeouts, Failures: 0.1}
			ops = append(ops, load.Generate(rand.New(rand.NewPCG(seed, 0)), l)...)
			ops = slices.Concat(ops, []history.Op{{Type: history.Info, Process: history.Process{Name: history.Nemesis}, F: history.Settled}}, l.read())
			for i := range ops {
				ops[i].Index, ops[i].Time = i, history.NoTime
			}
			if result, err := check(t.Context(), ops); err != nil || result.Verdict != want {
				t.Fatalf("seed %d: got %+v, %v, want %s", seed, result, err, want)
			}
		}
	}
}
