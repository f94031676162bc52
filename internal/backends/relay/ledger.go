package relay

import (
	"slices"
	"sort"
	"sync"
	"time"
)

// Tally is one node's account of its datagram messages with one peer. Each
// direction numbers them from 1.
type Tally struct {
	// Sent is the number of the last message to the peer.
	Sent uint64
	// Highest is the highest number that came from it, and Missing counts lower
	// ones that did not.
	Highest, Missing uint64
}

// A gap is a closed range of numbers that have not come.
type gap struct {
	from, to  uint64
	noticedAt time.Duration
}

type account struct {
	sent, highest uint64
	gaps          []gap
}

type ledger struct {
	mu       sync.Mutex
	accounts map[uint32]*account
}

func (l *ledger) account(peer uint32) *account {
	if l.accounts[peer] == nil {
		if l.accounts == nil {
			l.accounts = map[uint32]*account{}
		}
		l.accounts[peer] = &account{}
	}
	return l.accounts[peer]
}

// number returns the number of the next message to a peer.
func (l *ledger) number(peer uint32) uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	a := l.account(peer)
	a.sent++
	return a.sent
}

func (l *ledger) arrived(peer uint32, number uint64, now time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	a := l.account(peer)
	if number > a.highest {
		if number > a.highest+1 {
			a.gaps = append(a.gaps, gap{a.highest + 1, number - 1, now})
		}
		a.highest = number
		return
	}
	i := sort.Search(len(a.gaps), func(i int) bool { return a.gaps[i].to >= number })
	if i == len(a.gaps) || a.gaps[i].from > number {
		return // a duplicate
	}
	old := a.gaps[i]
	rest := []gap{{old.from, number - 1, old.noticedAt}, {number + 1, old.to, old.noticedAt}}
	a.gaps = slices.Replace(a.gaps, i, i+1, slices.DeleteFunc(rest, func(g gap) bool { return g.from > g.to })...)
}

func (l *ledger) tallies(noticedBy time.Duration) map[uint32]Tally {
	l.mu.Lock()
	defer l.mu.Unlock()
	tallies := make(map[uint32]Tally, len(l.accounts))
	for peer, a := range l.accounts {
		tally := Tally{Sent: a.sent, Highest: a.highest}
		for _, g := range a.gaps {
			if g.noticedAt <= noticedBy {
				tally.Missing += g.to - g.from + 1
			}
		}
		tallies[peer] = tally
	}
	return tallies
}
