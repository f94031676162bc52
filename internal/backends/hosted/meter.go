package hosted

import (
	"sync"
	"time"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/relay"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
)

// A meter adds up what the agents measure, so that the judge can tell whether a run
// kept to a protocol's assumptions, such as that no message is lost.
//
// Counting lost messages takes both ends. Messages are numbered, so a receiver that
// gets 1 and 3 knows that 2 is missing. But it cannot know that 4 and 5 were sent. So the
// meter compares the highest number received with what the sender had sent a while ago,
// long enough for those messages to have arrived.
type meter struct {
	mu sync.Mutex
	// worst holds the worst delay, stall and clock error. Its Sent counts only the
	// messages that no agent has counted, and total fills in the rest.
	worst cluster.Measurements
	// hosts is by the node's id.
	hosts map[uint32]*readings
	// traffic is what has crossed faulty links since it was last taken.
	traffic map[nemesis.Pair]int
}

// readings are what one agent has reported.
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

// note takes an agent's report, which came at a time in the run.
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
	r := m.hosts[id]
	// Whatever was sent by this time should have arrived, even with both hosts stalling.
	due := at - agent.LossGrace - m.worst.Delay - 2*m.worst.Stall
	r.latest, r.earlier = gauges, append(r.earlier, snapshot{at, gauges.Tallies})
	for len(r.earlier) > 1 && r.earlier[1].at <= due {
		r.earlier = r.earlier[1:]
	}
	for senderID, sender := range m.hosts {
		delete(r.overdue, senderID)
		if sent, came := sender.sentBy(due, id), gauges.Tallies[senderID].Highest; sent > came {
			r.overdue[senderID] = sent - came
		}
	}
}

// sentBy returns how many messages the node had sent to another by a given time.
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
