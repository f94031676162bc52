package loop

import (
	"cmp"
	"time"

	"github.com/faultline/faultline/workloads"
)

// burstCycle is the time from one burst to the next.
const burstCycle = 500 * time.Millisecond

// planTurn puts the next turn that clients act on on the agenda. Each gap depends
// only on its turn's number, so removing turns moves no other.
func (r *run) planTurn(number int, at time.Duration) {
	for ; r.Rate > 0; number++ {
		gap := r.key.Named("gap").With(uint64(number)).Float() * 2 / r.Rate
		if gap >= (r.horizon - at).Seconds() {
			return
		}
		if at += time.Duration(gap * float64(time.Second)); r.ActsOn(number) {
			r.agenda.Add(r.inBurst(at), func() {
				if !r.loading {
					return
				}
				// A turn waits for an idle client, but a backlog would come as a burst.
				if !r.takeTurn(number) && len(r.waitingTurns) < r.Clients {
					r.waitingTurns = append(r.waitingTurns, number)
				}
				r.planTurn(number+1, at)
			})
			return
		}
	}
}

// inBurst squeezes the turns of each cycle into its end.
func (r *run) inBurst(at time.Duration) time.Duration {
	if r.Burst <= 1 {
		return at
	}
	left := min(burstCycle-(at-r.begun)%burstCycle, r.horizon-at)
	return at + left - max(1, time.Duration(float64(left)/r.Burst))
}

// takeTurn reports false if every client is busy.
func (r *run) takeTurn(number int) bool {
	key := r.key.With(uint64(number))
	first := key.With(0).Below(r.Clients)
	for i := range r.Clients {
		c := r.regular[(first+i)%r.Clients]
		if c.busy {
			continue
		}
		node := r.nodeFor(c.place, key)
		if node == "" {
			r.conditions.MissedTurns++
			return true
		}
		if op, ok := r.Workload.Next(r.view(key), workloads.Turn{Number: number, Client: c.place, Node: node}); ok {
			op.Node = cmp.Or(op.Node, node)
			r.turns, r.lastTurn = append(r.turns, TurnLine{number, r.lines}), max(r.lastTurn, number)
			r.noteKind(op)
			r.invoke(&call{op: op, client: c, needed: true})
		}
		return true
	}
	return false
}
