package membership

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/text"
)

// duty is what a start or a failure demands of the nodes that stay correct.
type duty struct {
	property, what string
	bound          bound
	subject        *life
	cause          *history.Op
	// The event lies between from and at. A group must follow it by the deadline.
	from, at, deadline time.Duration
}

// judgeDelays judges G5 and G6, and measures the longest delays.
func (j *judge) judgeDelays(ctx context.Context) {
	longest := map[string]time.Duration{}
	var up []*life
	waiting := j.lives
	for _, d := range j.duties() {
		if ctx.Err() != nil {
			return
		}
		for ; len(waiting) > 0 && waiting[0].started <= d.at; waiting = waiting[1:] {
			up = append(up, waiting[0])
		}
		up = slices.DeleteFunc(up, func(l *life) bool { return l.failing <= d.at })
		correct := slices.DeleteFunc(slices.Clone(up), func(l *life) bool { return l.failing <= d.deadline })
		judgeDuty, figure := j.judgeJoin, "longest-join-ms"
		if d.property == detectionDelay {
			judgeDuty, figure = j.judgeDetection, "longest-detection-ms"
		}
		if done, met := judgeDuty(d, correct); met && j.timed {
			longest[figure] = max(longest[figure], done-d.at)
		}
	}
	for figure, delay := range longest {
		j.Figure(figure, history.Of(text.Milliseconds(delay)))
	}
}

// duties returns, in order of time, those whose deadline the history reaches.
func (j *judge) duties() []duty {
	var all []duty
	add := func(d duty) {
		if d.deadline = d.at + d.bound.allowed; d.bound.formula == "" {
			if d.deadline = j.end; j.settled == nil || d.at > j.settledAt {
				return
			}
		}
		// A settled line with no time says only that every deadline has passed.
		if d.deadline <= j.end || j.settled != nil && j.settled.Time == history.NoTime && d.at <= j.settledAt {
			all = append(all, d)
		}
	}
	for _, l := range j.lives {
		if l.announced {
			add(duty{property: joinDelay, what: "started", bound: j.join, subject: l, cause: l.start, from: l.started - j.slack, at: l.started})
		}
		if l.crash != nil {
			add(duty{property: detectionDelay, what: "failed", bound: j.detection, subject: l, cause: l.crash, from: l.failing, at: l.down})
		}
	}
	slices.SortStableFunc(all, func(a, b duty) int { return cmp.Compare(a.at, b.at) })
	return all
}

// judgeJoin demands one new group that the newcomer and all correct nodes join in time.
func (j *judge) judgeJoin(d duty, correct []*life) (done time.Duration, met bool) {
	if d.subject.failing <= d.deadline {
		return 0, false
	}
	return j.awaitGroup(d, d.subject, correct, "a new group", func(*view) bool { return true })
}

// judgeDetection demands one group without the failed node that all correct members of its last group join in time.
func (j *judge) judgeDetection(d duty, correct []*life) (done time.Duration, met bool) {
	failed := d.subject
	var members []*life
	if len(failed.views) > 0 {
		last := failed.views[len(failed.views)-1]
		members = slices.DeleteFunc(slices.Clone(correct), func(l *life) bool { return l.installed[last.group] == nil || !last.holds(l.node) })
	}
	if len(members) > 0 {
		if done, met = j.awaitGroup(d, members[0], members, "a group without "+failed.node, func(v *view) bool { return !v.holds(failed.node) }); !met {
			return 0, false
		}
	}
	// A node can be counted in a group that it did not live to join, and must be dropped from that too.
	if next := failed.next; next == nil || next.announced && next.started-j.slack > d.deadline {
		for _, l := range correct {
			if views := l.viewsUntil(d.deadline); len(views) > 0 && views[len(views)-1].holds(failed.node) {
				j.reportLate(d, fmt.Sprintf("%s was still in %s", l.node, views[len(views)-1]), l, views[len(views)-1])
				return 0, false
			}
		}
	}
	return done, met
}

// awaitGroup looks among the views of guide for one that fits and that all join
// in time. It returns when the last of them did, or reports the violation.
func (j *judge) awaitGroup(d duty, guide *life, all []*life, wanted string, fits func(*view) bool) (done time.Duration, met bool) {
	absent, offered := guide, (*view)(nil)
	for _, v := range guide.viewsUntil(d.deadline)[len(guide.viewsUntil(d.from-1)):] {
		if !fits(v) {
			continue
		}
		done = 0
		late := slices.IndexFunc(all, func(l *life) bool {
			own := l.installed[v.group]
			if own == nil || own.at < d.from || own.at > d.deadline {
				return true
			}
			done = max(done, own.at)
			return false
		})
		if late < 0 {
			return done, true
		}
		absent, offered = all[late], v
	}
	if offered == nil {
		j.reportLate(d, fmt.Sprintf("%s had not joined %s", absent.node, wanted), absent, nil)
	} else {
		j.reportLate(d, fmt.Sprintf("%s had not joined %s along with %s, which was in %s", absent.node, wanted, guide.node, offered), absent, offered)
	}
	return 0, false
}

func (j *judge) reportLate(d duty, problem string, late *life, shown *view) {
	// One line past the deadline shows that the time was up: the late node's next view, if it has one.
	when, overdue := "by the end of the history", j.settled
	if d.bound.formula != "" {
		when, overdue = fmt.Sprintf("%v later (the bound is %s, %v)", d.bound.allowed, d.bound.formula, d.bound.stated), j.last
		if after := late.views[len(late.viewsUntil(d.deadline)):]; len(after) > 0 {
			overdue = after[0].line
		}
	}
	witness := lines(d.cause, late.start, overdue)
	if shown != nil {
		witness = append(witness, shown.line.Index)
	}
	if views := d.subject.views; d.property == detectionDelay && len(views) > 0 {
		last := views[len(views)-1]
		if witness = append(witness, last.line.Index); late.installed[last.group] != nil {
			witness = append(witness, late.installed[last.group].line.Index)
		}
	}
	j.Violate(d.property, witness, "%s %s, and %s %s.", d.subject.node, d.what, when, problem)
}
