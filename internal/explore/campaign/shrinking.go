package campaign

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/explore/shrink"
	"github.com/faultline/faultline/internal/reports/outcome"
)

// shrinkAll shrinks the first kept failure of each group that has no shrunk run yet.
func (c *campaign) shrinkAll(ctx context.Context) error {
	waiting := make(chan groupKey, len(c.tally.groups))
	for key, g := range c.tally.groups {
		if _, err := shrink.Load(within(c.place.dir, key.shrunkPath())); err != nil && key.verdict == checkers.Invalid && len(g.kept) > 0 {
			waiting <- key
		}
	}
	close(waiting)
	c.lock.Lock()
	c.shrinking = len(waiting)
	c.lock.Unlock()
	defer func() { slices.Sort(c.warnings) }()
	return c.inParallel(ctx, c.jobs(), func(ctx context.Context, w *worker) error {
		for key := range waiting {
			if err := c.shrinkOne(ctx, w, key); err != nil {
				return err
			}
		}
		return nil
	})
}

func (c *campaign) shrinkOne(ctx context.Context, w *worker, key groupKey) error {
	t := c.taskFor(c.tally.groups[key].kept[0])
	oneRun := t.Limit
	t.ShrinkTo, t.Limit = key.shrunkPath(), cmp.Or(c.ShrinkBudget.D(), shrink.DefaultBudget(c.place.Cells[t.Test-1].simulated))
	e, err := c.perform(ctx, w, t, t.Limit+oneRun)
	c.lock.Lock()
	defer c.lock.Unlock()
	c.shrinking--
	if err != nil || e.Message != "" {
		_ = os.RemoveAll(within(c.place.dir, t.ShrinkTo)) // the next attempt removes it too
	}
	if e.Message != "" {
		c.warnings = append(c.warnings, fmt.Sprintf("the failure of %s in %s was not shrunk: %s", key.cause, outcome.Group{System: key.system, Bug: key.bug}.Subject(), e.Message))
	}
	return err
}
