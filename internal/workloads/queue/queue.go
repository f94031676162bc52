// Package queue enqueues unique elements and dequeues them, and at the end drains the queue.
package queue

import (
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

// Definition is the queue workload.
var Definition = workload.Definition{
	Name: "queue", Model: "queue", Doc: "enqueues unique elements and dequeues them, at the end until every node has none left",
	New: func(workload.Setup) (workloads.Workload, error) {
		return &queue{dequeued: map[history.Value]bool{}, owed: map[history.Value]bool{}, drains: map[string]*drain{}}, nil
	},
}

const (
	// enqueueShare is above a half so that a backlog builds up, for faults to lose.
	enqueueShare = 0.55
	// While elements are owed, a drain takes no for an answer only so many times in a
	// row: a broker may need a moment to offer again what a dead client held.
	patientTries = 10
	patientPause = 500 * time.Millisecond
	// maxRepeats ends the drain of a queue that hands out old elements for ever, beyond one for each enqueue.
	maxRepeats = 100
)

var dequeue = workloads.Op{F: "dequeue", Returns: true}

type queue struct {
	enqueues int
	// owed holds the acknowledged elements that have not been dequeued.
	dequeued, owed map[history.Value]bool
	drains         map[string]*drain
}

// drain counts the final dequeues at one node: all that gave an element, and the latest that gave none.
type drain struct{ elements, empties int }

func (*queue) Next(cluster workloads.Cluster, turn workloads.Turn) (workloads.Op, bool) {
	if cluster.Rand().Float64() < enqueueShare {
		return workloads.Op{F: "enqueue", Value: history.Int(int64(turn.Number))}, true
	}
	return dequeue, true
}

func (q *queue) Observe(_ workloads.Cluster, line history.Op) {
	switch {
	case line.F == "enqueue" && line.Type == history.Invoke:
		q.enqueues++
	case line.F == "enqueue" && line.Type == history.OK && !q.dequeued[line.Value]:
		q.owed[line.Value] = true
	case line.F == dequeue.F && line.Type == history.OK:
		q.dequeued[line.Value] = true
		delete(q.owed, line.Value)
		if d := q.drains[line.Node]; d != nil && line.Value == history.Null {
			d.empties++
		} else if d != nil {
			d.elements, d.empties = d.elements+1, 0
		}
	}
}

// Drain dequeues at a node until it is empty.
func (q *queue) Drain(_ workloads.Cluster, node string) (workloads.Op, bool) {
	if q.drains[node] == nil {
		q.drains[node] = &drain{}
	}
	d, op := q.drains[node], dequeue
	if d.empties == 0 {
		return op, d.elements < 2*q.enqueues+maxRepeats
	}
	op.After = patientPause
	return op, len(q.owed) > 0 && d.empties < patientTries
}
