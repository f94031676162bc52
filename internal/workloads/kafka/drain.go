package kafka

import (
	"maps"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/workloads"
)

const (
	// A drain gives up once its polls have brought nothing new for drainPatience.
	drainPatience = 10 * time.Second
	drainPause    = 250 * time.Millisecond
	// keysPerRequest keeps a request short enough to answer within a client's timeout.
	keysPerRequest = 32
)

// drain polls every log at one node from its start, and then lists the committed offsets.
type drain struct {
	next offsets
	// behind holds the keys that have more to poll, and unlisted those whose commits are yet to list.
	behind, unlisted []string
	// fruitless counts the keys asked for since the last progress.
	fruitless  int
	progressed time.Duration
}

// Drain returns the next of a node's final operations.
func (l *logs) Drain(cluster workloads.Cluster, node string) (workloads.Op, bool) {
	d := l.drains[node]
	l.acting = nil
	if d == nil {
		keys := slices.Sorted(maps.Keys(l.highest))
		d = &drain{next: offsets{}, behind: keys, unlisted: slices.Clone(keys), progressed: cluster.Now()}
		l.drains[node] = d
	}
	d.behind = slices.DeleteFunc(d.behind, func(key string) bool { return d.next[key] > l.highest[key] })
	stuck := d.fruitless >= len(d.behind)
	if len(d.behind) > 0 && (!stuck || cluster.Now()-d.progressed < drainPatience) {
		op := d.poll()
		if stuck {
			op.After = drainPause
		}
		return op, true
	}
	count := min(len(d.unlisted), keysPerRequest)
	keys := d.unlisted[:count]
	d.behind, d.unlisted = nil, d.unlisted[count:]
	return listCommitted(keys), count > 0
}

// poll takes the keys in rotation, so that a log that is stuck holds up no other.
func (d *drain) poll() workloads.Op {
	count := min(len(d.behind), keysPerRequest)
	wanted := offsets{}
	for _, key := range d.behind[:count] {
		wanted[key] = d.next[key]
	}
	d.behind = append(d.behind[count:], d.behind[:count]...)
	d.fruitless += count
	return workloads.Op{F: poll, Value: history.Of(wanted), Returns: true}
}

func (d *drain) advance(last offsets, now time.Duration) {
	for key, offset := range last {
		if offset >= d.next[key] && slices.Contains(d.behind, key) {
			d.next[key], d.fruitless, d.progressed = offset+1, 0, now
		}
	}
}
