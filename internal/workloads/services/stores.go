package services

import (
	"math/rand/v2"
	"slices"

	"github.com/faultline/faultline/checkers/history"
)

type linearizable map[history.Value]cell

func (l linearizable) apply(_ string, r request) outcome {
	o := r.applyTo(l[r.Key])
	if o.exists {
		l[r.Key] = o.cell
	}
	return o
}

type versioned struct {
	cell
	version int
}

// keptVersions is how far behind a sequential store's answers can be.
const keptVersions = 32

// sequential answers from any recent version that is no older than what the sender has seen.
type sequential struct {
	rand   *rand.Rand
	latest int
	keys   map[history.Value][]versioned // oldest first
	seen   map[string]int
}

func (s *sequential) at(key history.Value, version int) cell {
	for _, v := range slices.Backward(s.keys[key]) {
		if v.version <= version {
			return v.cell
		}
	}
	return cell{}
}

func (s *sequential) apply(sender string, r request) outcome {
	oldest := max(s.seen[sender], s.latest-keptVersions+1)
	version := oldest + s.rand.IntN(s.latest-oldest+1)
	past := s.at(r.Key, version)
	if o := r.applyTo(past); o.cell == past {
		s.seen[sender] = version
		return o
	}
	current := s.at(r.Key, s.latest)
	o := r.applyTo(current)
	if o.cell != current {
		s.latest++
		versions := append(s.keys[r.Key], versioned{o.cell, s.latest})
		s.keys[r.Key] = versions[max(0, len(versions)-keptVersions):]
	}
	s.seen[sender] = s.latest
	return o
}

const replicas = 5

// lastWriteWins serves each request from a random replica. With each one, two
// replicas compare their copies of the key, so the copies converge as it is used.
type lastWriteWins struct {
	rand   *rand.Rand
	keys   map[history.Value]*[replicas]versioned
	clocks [replicas]int
}

func (l *lastWriteWins) apply(_ string, r request) outcome {
	copies := l.keys[r.Key]
	if copies == nil {
		copies = &[replicas]versioned{}
		l.keys[r.Key] = copies
	}
	if from, to := l.rand.IntN(replicas), l.rand.IntN(replicas); copies[from].version > copies[to].version {
		copies[to], l.clocks[to] = copies[from], max(l.clocks[to], copies[from].version/replicas)
	}
	r.Create = false // as in Maelstrom
	serving := l.rand.IntN(replicas)
	o := r.applyTo(copies[serving].cell)
	if r.Type != "read" && o.code == 0 {
		l.clocks[serving]++
		copies[serving] = versioned{o.cell, l.clocks[serving]*replicas + serving}
	}
	return o
}
