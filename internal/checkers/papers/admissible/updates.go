// Package admissible checks the regular register and the weak set. Both judge each
// read alone, by the updates that precede or overlap it, so neither needs a search.
//
// A read of the register may return the value of any write that overlaps it, or of
// one that precedes it and was not overwritten. Say the write of 1 completes, then the
// write of 2 begins, and two reads in a row overlap that. They may return 2 and then
// 1, which linearizability would forbid. Once the write of 2 completes, 1 is stale.
package admissible

import (
	"cmp"
	"context"
	"slices"
	"sort"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
)

// updates holds calls of one kind, and finds in O(log n) the one that matters to a read.
type updates struct {
	// byStart and byEnd leave out the failed calls, and byEnd the open ones too.
	byStart, byEnd []*model.Call
	// longest[i] ends last among byStart[:i+1], and newest[i] starts last among byEnd[:i+1].
	longest, newest []*model.Call
	failed          *model.Call
}

// add takes calls in order of invocation.
func (u *updates) add(c *model.Call) {
	if c.Outcome == history.Fail {
		u.failed = cmp.Or(u.failed, c)
		return
	}
	longest := c
	if last := len(u.longest) - 1; last >= 0 && u.longest[last].End > c.End {
		longest = u.longest[last]
	}
	u.byStart, u.longest = append(u.byStart, c), append(u.longest, longest)
	if c.Outcome == history.OK {
		u.byEnd = append(u.byEnd, c)
	}
}

// seal must be called after the last add and before lastBefore.
func (u *updates) seal() {
	slices.SortFunc(u.byEnd, func(a, b *model.Call) int { return cmp.Compare(a.End, b.End) })
	u.newest = slices.Clone(u.byEnd)
	for i := 1; i < len(u.newest); i++ {
		if u.newest[i-1].Start > u.newest[i].Start {
			u.newest[i] = u.newest[i-1]
		}
	}
}

// lastBefore returns, of the calls that precede the read, the one invoked last.
func (u *updates) lastBefore(read *model.Call) *model.Call {
	return lastOf(u.newest[:sort.Search(len(u.byEnd), func(i int) bool { return u.byEnd[i].End > read.Start })])
}

// lastNotAfter returns, of the calls that the read does not precede, the one that ends last.
func (u *updates) lastNotAfter(read *model.Call) *model.Call {
	return lastOf(u.longest[:sort.Search(len(u.byStart), func(i int) bool { return u.byStart[i].Start > read.End })])
}

// firstNotBefore returns where the first call begins that does not precede c, or model.Never.
func (u *updates) firstNotBefore(c *model.Call) int {
	if i := sort.Search(len(u.longest), func(i int) bool { return u.longest[i].End > c.Start }); i < len(u.byStart) {
		return u.byStart[i].Start
	}
	return model.Never
}

// whyUnseen explains a value that none of its updates, all called f, can have given to a read.
func (u *updates) whyUnseen(f string) (cause string, evidence []model.Call) {
	switch {
	case u.failed != nil:
		return "its " + f + " " + objects.Who(*u.failed) + " failed", []model.Call{*u.failed}
	case len(u.byStart) > 0:
		return "its first " + f + " " + objects.Who(*u.byStart[0]) + " began only afterwards", []model.Call{*u.byStart[0]}
	}
	return "there is no " + f + " of it", nil
}

func lastOf(calls []*model.Call) *model.Call {
	if len(calls) == 0 {
		return nil
	}
	return calls[len(calls)-1]
}

// judgeReads gives each successful read to judge, in order of invocation.
func judgeReads(ctx context.Context, o objects.Object, outcome *objects.Outcome, judge func(read *model.Call)) {
	outcome.Idle, outcome.Undecided = true, "no read succeeded, so there is nothing to judge"
	for i := range o.Calls {
		c := &o.Calls[i]
		if c.Outcome != history.OK || c.Invoke.F != "read" && c.Invoke.F != "get" {
			continue
		}
		outcome.Idle, outcome.Undecided = false, ""
		if ctx.Err() != nil {
			outcome.Undecided = budget.Explain(context.Cause(ctx), "before every read was checked")
			return
		}
		if judge(c); outcome.Err != nil {
			return
		}
	}
}

// quota counts the violations of each property, so that none is worded only to be dropped.
type quota map[string]int

func (q quota) take(property string) bool {
	q[property]++
	return q[property] <= objects.MaxViolations
}
