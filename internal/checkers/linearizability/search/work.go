package search

import (
	"context"
	"math"
)

const (
	unlimited        = math.MaxInt64 / 4
	workBetweenPolls = 1 << 14
)

// meter counts work. Limits on work, unlike limits on time, make the search
// take the same course, and give the same witness, on every machine.
type meter struct {
	ctx         context.Context
	used, limit int64
	polledAt    int64
	cancelled   bool
	// report is called now and then.
	report func()
}

func (m *meter) exhausted() bool {
	if m.used-m.polledAt >= workBetweenPolls {
		m.polledAt, m.cancelled = m.used, m.ctx.Err() != nil
		m.report()
	}
	return m.cancelled || m.used > m.limit
}

// allow narrows the limit to so much more work, until the returned function is called.
func (m *meter) allow(work int64) (restore func()) {
	outer := m.limit
	m.limit = min(outer, m.used+min(work, unlimited))
	return func() { m.limit = outer }
}
