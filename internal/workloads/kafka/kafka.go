// Package kafka is Maelstrom's workload for replicated logs. Clients send messages to
// keyed logs, poll them from an offset, and commit the offsets that they have processed.
package kafka

import (
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/workloads/keyspace"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

// Definition is the kafka workload.
var Definition = workload.Definition{
	Name: "kafka", Model: "kafka", Doc: "sends to keyed logs, polls them and commits offsets; at the end polls every log from its start",
	Params: keyspace.Params,
	New: func(setup workload.Setup) (workloads.Workload, error) {
		return &logs{
			keys: keyspace.New(setup.Params), consumers: make([]consumer, max(1, setup.Clients)),
			highest: offsets{}, drains: map[string]*drain{}, consumerOf: map[int]*consumer{},
		}, nil
	},
	// Nodes are written to Maelstrom's patience.
	Terms: func(workload.Setup) workload.Terms { return workload.Terms{Timeout: 5 * time.Second} },
}

// The operations.
const (
	send   = "send"
	poll   = "poll"
	commit = "commit_offsets"
	list   = "list_committed_offsets"
)

const (
	// One turn in reassignOdds moves a consumer to the keys that are live by then.
	reassignOdds = 16
	// One reassignment in restartOdds also forgets the consumer's positions, as a crash would.
	restartOdds     = 4
	maxAssignedKeys = 4
)

// offsets holds an offset for each of some keys.
type offsets map[string]int64

type logs struct {
	keys      *keyspace.Keys
	consumers []consumer
	// highest holds the highest offset that a send to each key was given.
	highest    offsets
	drains     map[string]*drain
	lastCommit history.Value
	// acting is the consumer whose turn it has just been, and consumerOf holds those of the operations in flight, by process.
	acting     *consumer
	consumerOf map[int]*consumer
}

// consumer is the reading side of a client.
type consumer struct {
	// next holds the first offset that it wants of each key that it follows.
	next offsets
	// processed holds what it has polled and not yet committed.
	processed offsets
}

func (l *logs) Next(cluster workloads.Cluster, turn workloads.Turn) (workloads.Op, bool) {
	c, rng := &l.consumers[turn.Client%len(l.consumers)], cluster.Rand()
	switch l.acting = c; {
	case len(c.processed) > 0:
		l.lastCommit, c.processed = history.Of(c.processed), nil
		return workloads.Op{F: commit, Value: l.lastCommit}, true
	case c.next == nil || rng.IntN(reassignOdds) == 0:
		return l.reassign(c, cluster), true
	case rng.IntN(2) == 0:
		return workloads.Op{F: poll, Value: history.Of(c.next), Returns: true}, true
	}
	return l.send(cluster), true
}

// Probe can make any kind of operation at any turn, where Next commits only after a poll with messages.
func (l *logs) Probe(cluster workloads.Cluster, _ workloads.Turn) (workloads.Op, bool) {
	rng := cluster.Rand()
	key := strconv.Itoa(l.keys.ToRead(rng))
	switch l.acting = nil; rng.IntN(4) {
	case 0:
		return workloads.Op{F: commit, Value: l.lastCommit}, l.lastCommit != history.Null
	case 1:
		return listCommitted([]string{key}), true
	case 2:
		return workloads.Op{F: poll, Value: history.Of(offsets{key: 0}), Returns: true}, true
	}
	return l.send(cluster), true
}

func (l *logs) send(cluster workloads.Cluster) workloads.Op {
	key, message := l.keys.ToWrite(cluster.Rand())
	return workloads.Op{F: send, Key: history.Text(strconv.Itoa(key)), Value: history.Int(int64(message)), Returns: true}
}

// Updates implements workload.Classifier.
func (*logs) Updates(op workloads.Op) bool { return op.F == send || op.F == commit }

// reassign gives the consumer other keys, and asks where to resume them.
func (l *logs) reassign(c *consumer, cluster workloads.Cluster) workloads.Op {
	before, rng := c.next, cluster.Rand()
	if rng.IntN(restartOdds) == 0 {
		before = nil
	}
	c.next = offsets{}
	for range maxAssignedKeys {
		key := strconv.Itoa(l.keys.ToRead(rng))
		c.next[key] = before[key]
	}
	return listCommitted(slices.Sorted(maps.Keys(c.next)))
}

func listCommitted(keys []string) workloads.Op {
	return workloads.Op{F: list, Value: history.Of(keys), Returns: true}
}

// Observe moves the consumers on. It skips an answer of the wrong shape, which the model reports.
func (l *logs) Observe(cluster workloads.Cluster, line history.Op) {
	if !line.Process.IsClient() {
		return
	}
	if line.Type == history.Invoke {
		l.consumerOf[line.Process.Client], l.acting = l.acting, nil
		return
	}
	c := l.consumerOf[line.Process.Client]
	delete(l.consumerOf, line.Process.Client)
	switch d := l.drains[line.Node]; {
	case line.Type != history.OK:
	case line.F == send:
		key, _ := line.Key.Text()
		if offset, isNumber := line.Value.Int(); isNumber {
			l.highest[key] = max(l.highest[key], offset)
		}
	case c == nil:
		if line.F == poll && d != nil {
			d.advance(lastOffsets(line.Value), cluster.Now())
		}
	case line.F == poll:
		c.processed = lastOffsets(line.Value)
		for key, last := range c.processed {
			if _, follows := c.next[key]; follows {
				c.next[key] = last + 1
			}
		}
	case line.F == list:
		var committed offsets
		_ = line.Value.Decode(&committed)
		for key, next := range c.next {
			if next == 0 {
				c.next[key] = max(0, committed[key])
			}
		}
	}
}

// lastOffsets returns the highest offset of each key in a poll's answer.
func lastOffsets(answer history.Value) offsets {
	var polled map[string][][2]history.Value
	_ = answer.Decode(&polled)
	last := offsets{}
	for key, messages := range polled {
		for _, message := range messages {
			if offset, isNumber := message[0].Int(); isNumber {
				last[key] = max(last[key], offset)
			}
		}
	}
	return last
}
