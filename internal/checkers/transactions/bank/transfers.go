package bank

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
)

// maxSearchCells bounds the search for the transfers that took effect, in balances looked at.
const maxSearchCells = 2_000_000

// bounds holds the least and the most that each account can hold.
type bounds struct{ least, most []int64 }

func boundsAt(balances []int64) bounds { return bounds{slices.Clone(balances), slices.Clone(balances)} }

// allow widens the bounds for a transfer that may have taken effect, and require narrows them once it must have.
func (b bounds) allow(t transfer)   { b.least[t.from] -= t.amount; b.most[t.to] += t.amount }
func (b bounds) require(t transfer) { b.most[t.from] -= t.amount; b.least[t.to] += t.amount }

// outside returns an account whose balance is out of bounds, or -1.
func (b bounds) outside(balances []int64) int {
	for account, balance := range balances {
		if balance < b.least[account] || balance > b.most[account] {
			return account
		}
	}
	return -1
}

func (b bounds) words(account int) string {
	if b.least[account] == b.most[account] {
		return fmt.Sprint(b.least[account])
	}
	return fmt.Sprintf("between %d and %d", b.least[account], b.most[account])
}

// followTransfers compares the reads with the first one and the transfers since.
func (b *bank) followTransfers() {
	acknowledged := 0
	for _, t := range b.transfers {
		if t.Outcome == history.OK {
			acknowledged++
		}
	}
	b.Figure("transfer-count", history.Of(acknowledged))
	if acknowledged == 0 {
		b.Warn("no transfer succeeded, so little was tested")
	}
	if !b.checkPossible() {
		return
	}
	finals := b.finalReads()
	var wrong []read
	var doubts []string
	for _, r := range finals {
		if doubt := b.unexplained(r); doubt != "" {
			wrong, doubts = append(wrong, r), append(doubts, doubt)
		}
	}
	for i, r := range wrong {
		others := ""
		if len(wrong) < len(finals) {
			others = " Another final read is right, so this node lacks what another has."
		}
		b.Violate(lostTransfer, b.evidence(r), "The final read %s %s.%s", objects.Who(r.Call), doubts[i], others)
	}
	if len(wrong) == 0 {
		b.checkFreshness()
	}
}

// isEarly reports whether the first read may show the transfer already.
func (b *bank) isEarly(t transfer) bool { return t.Start < b.reads[0].End }

// checkPossible demands of each read, however stale, balances that some of the transfers so far lead to.
func (b *bank) checkPossible() bool {
	possible, next := boundsAt(b.reads[0].balances), 0
	for _, r := range b.reads {
		for ; next < len(b.transfers) && b.transfers[next].Start < r.End; next++ {
			t := b.transfers[next]
			if possible.allow(t); b.isEarly(t) {
				possible.allow(transfer{from: t.to, to: t.from, amount: t.amount}) // a read may be older than the first
			}
		}
		if account := possible.outside(r.balances); account >= 0 {
			b.Violate(wrongBalance, b.evidence(r), "The read %s shows %d in %s, but the first read %s and the transfers since allow only %s.",
				objects.Who(r.Call), r.balances[account], accountName(b.accounts[account]), objects.Who(b.reads[0].Call), possible.words(account))
			return false
		}
	}
	return true
}

// checkFreshness looks for a read that lacks an acknowledged transfer. Unless that is asked for,
// it only proves something if no read at all differs from the first.
func (b *bank) checkFreshness() {
	first := b.reads[0]
	frozen := !slices.ContainsFunc(b.reads, func(r read) bool { return !slices.Equal(r.balances, first.balances) })
	if !frozen && !b.params.Bool("fresh") {
		return
	}
	// The bounds of a read are those of the transfers begun by its end, narrowed by those acknowledged by its start.
	acknowledged := slices.DeleteFunc(slices.Clone(b.transfers), func(t transfer) bool { return t.Outcome != history.OK || b.isEarly(t) })
	slices.SortFunc(acknowledged, func(a, b transfer) int { return a.End - b.End })
	byStart := slices.SortedFunc(slices.Values(b.reads), func(a, b read) int { return a.Start - b.Start })
	narrowing, narrowed := boundsAt(make([]int64, len(b.accounts))), map[int]bounds{}
	for _, r := range byStart {
		for ; len(acknowledged) > 0 && acknowledged[0].End < r.Start; acknowledged = acknowledged[1:] {
			narrowing.require(acknowledged[0])
		}
		narrowed[r.Start] = bounds{slices.Clone(narrowing.least), slices.Clone(narrowing.most)}
	}
	begun, next := boundsAt(first.balances), 0
	for _, r := range b.reads {
		for ; next < len(b.transfers) && b.transfers[next].Start < r.End; next++ {
			begun.allow(b.transfers[next])
		}
		fresh := narrowed[r.Start]
		for account := range b.accounts {
			fresh.least[account] += begun.least[account]
			fresh.most[account] += begun.most[account]
		}
		account := fresh.outside(r.balances)
		if account < 0 || r.Start < first.End {
			continue
		}
		property, prelude := staleBalance, "The read"
		if frozen {
			property, prelude = lostTransfer, "No read ever differs from the first, as if transfers were ignored. The read"
		}
		b.Violate(property, b.evidence(r), "%s %s shows %d in %s, but the transfers acknowledged before it leave %s there.",
			prelude, objects.Who(r.Call), r.balances[account], accountName(b.accounts[account]), fresh.words(account))
		return
	}
}

// finalReads returns each node's last read once the system had settled. Jepsen's histories
// seldom mark that; there the last read is final if every transfer had ended before it.
func (b *bank) finalReads() (finals []read) {
	settled, readers := model.SettledAt(b.ops), map[history.Process]bool{}
	for _, r := range slices.Backward(b.reads) {
		reader := history.Process{Name: r.Invoke.Node}
		if r.Invoke.Node == "" {
			reader = r.Invoke.Process
		}
		if (r.Start > settled || r.Invoke.Final) && !readers[reader] {
			finals, readers[reader] = append(finals, r), true
		}
	}
	last := b.reads[len(b.reads)-1]
	ownRun := slices.ContainsFunc(b.ops, func(op history.Op) bool { return op.F == events.Begin && op.Process.IsNemesis() })
	busy := slices.ContainsFunc(b.transfers, func(t transfer) bool { return t.Start > last.Start || t.Outcome == history.OK && t.End > last.Start })
	if finals == nil && !ownRun && !busy {
		return []read{last}
	}
	return finals
}

// unexplained says why a final read is not the first read, plus the acknowledged transfers, plus some of the others.
func (b *bank) unexplained(r read) string {
	settled := model.SettledAt(b.ops)
	expected, count := slices.Clone(b.reads[0].balances), 0
	var optional []transfer
	for _, t := range b.transfers {
		switch {
		case t.Start > r.End:
		// One that tests recovery has had no time to reach every node.
		case t.Outcome != history.OK || t.End > min(r.Start, settled) || b.isEarly(t):
			optional = append(optional, t)
		default:
			expected[t.from], expected[t.to], count = expected[t.from]-t.amount, expected[t.to]+t.amount, count+1
		}
	}
	possible := boundsAt(expected)
	for _, t := range optional {
		possible.allow(t)
	}
	if account := possible.outside(r.balances); account >= 0 {
		return fmt.Sprintf("shows %d in %s, but the first read %s and the %d acknowledged transfers since leave %s there",
			r.balances[account], accountName(b.accounts[account]), objects.Who(b.reads[0].Call), count, possible.words(account))
	}
	s := subsetSearch{target: r.balances, ruledOut: map[string]bool{}}
	if !s.reaches(possible, optional) {
		return fmt.Sprintf("returned %s. That is not the first read %s plus the %d acknowledged transfers, whichever of the %d uncertain ones took effect",
			objects.Show(r.Complete.Value), objects.Who(b.reads[0].Call), count, len(optional))
	}
	return ""
}

// subsetSearch looks for the transfers that took effect.
type subsetSearch struct {
	target   []int64
	ruledOut map[string]bool
}

// reaches is given bounds that allow each of the transfers. It says yes if it runs out of room, as
// happens only with so many uncertain transfers that nearly any balances within the bounds are possible.
func (s *subsetSearch) reaches(possible bounds, optional []transfer) bool {
	if possible.outside(s.target) >= 0 {
		return false
	}
	if len(optional) == 0 || len(s.ruledOut)*len(s.target) > maxSearchCells {
		return true
	}
	state := binary.AppendVarint(nil, int64(len(optional)))
	for _, least := range possible.least {
		state = binary.AppendVarint(state, least)
	}
	if s.ruledOut[string(state)] {
		return false
	}
	t := optional[0]
	undo := transfer{from: t.from, to: t.to, amount: -t.amount}
	possible.require(t)
	found := s.reaches(possible, optional[1:])
	possible.require(undo)
	possible.allow(undo)
	found = found || s.reaches(possible, optional[1:])
	possible.allow(t)
	s.ruledOut[string(state)] = !found
	return found
}

// evidence returns the lines of a read, of the first read, and of the last few transfers before it. The proof takes them all.
func (b *bank) evidence(r read) []int {
	lines := append(b.reads[0].Lines(), r.Lines()...)
	if settled := model.SettledAt(b.ops); settled < r.Start {
		lines = append(lines, b.ops[settled].Index)
	}
	const shown = 10
	before, _ := slices.BinarySearchFunc(b.transfers, r.End, func(t transfer, end int) int { return t.Start - end })
	for _, t := range b.transfers[max(0, before-shown):before] {
		lines = append(lines, t.Lines()...)
	}
	return lines
}
