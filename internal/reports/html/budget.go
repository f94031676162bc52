package html

import (
	"encoding/json"
	"maps"
	"slices"
)

// The most bytes of JSON that each part may add to a run's page. With the
// parts that are bounded by count, they keep any page under 5 MB.
const (
	itemBudget    = 1800 << 10
	logBudget     = 500 << 10
	faultBudget   = 300 << 10
	messageBudget = 400 << 10
)

// selection holds the records that fit a budget of bytes, encoded, by their number.
type selection struct {
	record func(i int) any
	total  int
	left   int
	kept   map[int]json.RawMessage
}

func newSelection(total, budget int, record func(i int) any) *selection {
	return &selection{record: record, total: total, left: budget, kept: map[int]json.RawMessage{}}
}

// add keeps a record, if it exists, and reports false if there is no room for it.
func (s *selection) add(i int) bool {
	if i < 0 || i >= s.total || s.kept[i] != nil {
		return true
	}
	encoded, _ := json.Marshal(s.record(i)) // records hold only text and finite numbers
	if len(encoded) >= s.left {
		return false
	}
	s.kept[i], s.left = encoded, s.left-len(encoded)-len(",")
	return true
}

// spread keeps the records nearest to the centres, until the budget is spent.
func (s *selection) spread(centres ...int) *selection {
	for radius := 0; radius <= s.total && len(s.kept) < s.total; radius++ {
		for _, centre := range centres {
			if !s.add(centre-radius) || !s.add(centre+radius) {
				return s
			}
		}
	}
	return s
}

func (s *selection) dropped() int { return s.total - len(s.kept) }

func (s *selection) numbers() []int { return slices.Sorted(maps.Keys(s.kept)) }

// records returns what was kept, in order.
func (s *selection) records() []json.RawMessage {
	records := make([]json.RawMessage, 0, len(s.kept))
	for _, i := range s.numbers() {
		records = append(records, s.kept[i])
	}
	return records
}

// around returns at most limit neighbouring items, with the one at centre in their middle if it can.
func around[T any](items []T, centre, limit int) []T {
	from := max(0, min(centre-limit/2, len(items)-limit))
	return items[from:min(len(items), from+limit)]
}

// head returns the first items, up to limit.
func head[T any](items []T, limit int) []T { return items[:min(len(items), limit)] }
