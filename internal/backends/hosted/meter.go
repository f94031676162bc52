package hosted

import (
	"sync"
	"time"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/relay"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
)

// A meter adds up the agents' gauges.
type meter struct {
	mu sync.Mutex
	// worst holds all but Lost, and of Sent only what no agent counted.
	worst cluster.Measurements
	hosts map[uint32]*readings
	// traffic is what has crossed faulty links since it was last taken.
	traffic map[nemesis.Pair]int
}

type readings struct {
	latest agent.Gauges
	// earlier holds past tallies, oldest first, to tell what has had time to arrive.
	earlier []snapshot
	// overdue counts, by sender, its last messages that should have come and have not.
	overdue map[uint32]uint64
}

type snapshot struct {
	at      time.Duration
	tallies map[uint32]relay.Tally
}

func (m *meter) countSent(messages int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.worst.Sent += messages
}

func (m *meter) addTraffic(traffic map[nemesis.Pair]int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.traffic == nil {
		m.traffic = map[nemesis.Pair]int{}
	}
	for pair, count := range traffic {
		m.traffic[pair] += count
	}
}

func (m *meter) takeTraffic() map[nemesis.Pair]int {
	m.mu.Lock()
	defer m.mu.Unlock()
	traffic := m.traffic
	m.traffic = nil
	return traffic
}

func (m *meter) note(id uint32, at time.Duration, gauges agent.Gauges, clockError time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.worst.Delay, m.worst.Stall = max(m.worst.Delay, gauges.Delay), max(m.worst.Stall, gauges.Stall)
	// Two hosts may each be off by this much, in opposite ways.
	m.worst.ClockError = max(m.worst.ClockError, 2*clockError)
	if m.hosts == nil {
		m.hosts = map[uint32]*readings{}
	}
	if m.hosts[id] == nil {
		m.hosts[id] = &readings{overdue: map[uint32]uint64{}}
	}
	r, due := m.hosts[id], at-agent.LossGrace-m.worst.Delay-2*m.worst.Stall
	r.latest, r.earlier = gauges, append(r.earlier, snapshot{at, gauges.Tallies})
	for len(r.earlier) > 1 && r.earlier[1].at <= due {
		r.earlier = r.earlier[1:]
	}
	// A gap shows a lost message only if a later one arrives; the sender's count shows the rest.
	for senderID, sender := range m.hosts {
		delete(r.overdue, senderID)
		if sent, came := sender.sentBy(due, id), gauges.Tallies[senderID].Highest; sent > came {
			r.overdue[senderID] = sent - came
		}
	}
}

func (r *readings) sentBy(at time.Duration, to uint32) (sent uint64) {
	for _, s := range r.earlier {
		if s.at > at {
			break
		}
		sent = s.tallies[to].Sent
	}
	return sent
}

func (m *meter) total() cluster.Measurements {
	m.mu.Lock()
	defer m.mu.Unlock()
	total := m.worst
	for _, r := range m.hosts {
		total.Sent += r.latest.Sent
		total.Lost += r.latest.Dropped
		for _, tally := range r.latest.Tallies {
			total.Lost += int(tally.Missing)
		}
		for _, overdue := range r.overdue {
			total.Lost += int(overdue)
		}
	}
	return total
}
