// Package agenda is a queue of things to do at given times, whose order does not
// depend on anything but the order in which they were added.
package agenda

import "time"

// Queue yields items by time, and items of one time in the order they were added,
// urgent ones first. The zero value is empty. It does not use container/heap,
// whose interface calls would double the cost of a simulated message.
type Queue[T any] struct {
	heap  []entry[T]
	added uint64
}

type entry[T any] struct {
	at    time.Duration
	order uint64
	item  T
}

func (e *entry[T]) before(other *entry[T]) bool {
	return e.at < other.at || e.at == other.at && e.order < other.order
}

// Len returns the number of items.
func (q *Queue[T]) Len() int { return len(q.heap) }

// Add adds an item.
func (q *Queue[T]) Add(at time.Duration, item T) { q.add(at, 1<<63, item) }

// AddUrgent adds an item that goes before the ordinary ones of its time.
func (q *Queue[T]) AddUrgent(at time.Duration, item T) { q.add(at, 0, item) }

func (q *Queue[T]) add(at time.Duration, class uint64, item T) {
	q.added++
	added := entry[T]{at, class | q.added, item}
	q.heap = append(q.heap, added)
	i := len(q.heap) - 1
	for ; i > 0 && added.before(&q.heap[(i-1)/2]); i = (i - 1) / 2 {
		q.heap[i] = q.heap[(i-1)/2]
	}
	q.heap[i] = added
}

// First returns the time of the first item, if there is one.
func (q *Queue[T]) First() (time.Duration, bool) {
	if len(q.heap) == 0 {
		return 0, false
	}
	return q.heap[0].at, true
}

// Due reports whether the first item's time is now or earlier.
func (q *Queue[T]) Due(now time.Duration) bool { return len(q.heap) > 0 && q.heap[0].at <= now }

// Take removes the first item. The queue must not be empty.
func (q *Queue[T]) Take() (time.Duration, T) {
	n := len(q.heap) - 1
	first, last := q.heap[0], q.heap[n]
	q.heap[n] = entry[T]{}
	q.heap = q.heap[:n]
	i := 0
	for child := 1; child < n; child = 2*i + 1 {
		if child+1 < n && q.heap[child+1].before(&q.heap[child]) {
			child++
		}
		if !q.heap[child].before(&last) {
			break
		}
		q.heap[i], i = q.heap[child], child
	}
	if n > 0 {
		q.heap[i] = last
	}
	return first.at, first.item
}
