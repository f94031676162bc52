package files

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
	"unsafe"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/checkers/formats/reader"
	"github.com/faultline/faultline/internal/checkers/objects"
)

// doubts qualifies the verdict on a file that can be read in two ways. It judges
// the other reading too, so that it can say whether the verdict depends on the choice.
type doubts struct {
	Options
	read   reader.History
	check  checkers.Checker
	result *checkers.Result
	// patience is the time for judging one other reading.
	patience time.Duration
}

func (d *doubts) raise(ctx context.Context) {
	if d.result.Verdict == checkers.Unknown {
		return
	}
	// In our own runs one loop writes every line, so their order is the truth.
	if !isOneRun(d.read.Ops) {
		d.strayKeys()
		d.onlyNullReads()
		d.contradictingTimes(ctx)
		d.tiedTimes(ctx)
	}
	d.completedOtherwise(ctx)
	d.nullReads(ctx)
	if d.result.Verdict == checkers.Invalid && len(d.read.PossibleKeys) > 0 {
		d.warn(`every operation has %s, which is ignored; if that tells objects apart, rename it to "key"`, reader.Quote(d.read.PossibleKeys))
	}
}

// isOneRun reports whether a history is that of one of our runs, and not of several that were joined.
func isOneRun(ops []history.Op) bool {
	begins := 0
	for i := range ops {
		if ops[i].F == events.Begin && ops[i].Process.IsNemesis() {
			begins++
		}
	}
	return begins == 1
}

func (d *doubts) warn(format string, args ...any) {
	d.result.Warnings = append(d.result.Warnings, fmt.Sprintf(format, args...))
}

// verdictOn judges another reading, which takes a copy of the history. It is unknown if the limits do not allow that.
func (d *doubts) verdictOn(ctx context.Context, check checkers.Checker, reading func() (reader.History, error)) (checkers.Verdict, error) {
	if budget.Reserve(ctx, 2*uint64(len(d.read.Ops))*uint64(unsafe.Sizeof(history.Op{}))) != nil {
		return checkers.Unknown, nil
	}
	other, err := reading()
	if err != nil {
		return checkers.Unknown, err
	}
	ctx, cancel := context.WithTimeout(ctx, d.patience)
	defer cancel()
	result, err := check(ctx, other.Ops)
	if err != nil {
		return checkers.Unknown, err
	}
	return result.Verdict, nil
}

func (d *doubts) contradictingTimes(ctx context.Context) {
	earlier, later, found := d.read.Contradiction()
	if !found || d.Order != "" {
		return
	}
	doubt := fmt.Sprintf("line %d has an earlier time than line %d", later.Line, earlier.Line)
	switch byTime, err := d.verdictOn(ctx, d.check, d.read.ByTime); {
	case err != nil:
		d.warn("%s. The order of the lines was judged; the times give no order (%v)", doubt, err)
	case byTime == d.result.Verdict:
		d.warn("%s. The order of the lines was judged, and that of the times is %s too", doubt, byTime)
	case byTime == checkers.Invalid:
		d.result.Verdict = checkers.Unknown
		d.result.Reason = doubt + ", and the history is valid by its lines but invalid by its times; say which to trust with --order time or --order lines"
	default:
		d.warn("%s. The order of the lines was judged; with --order time the history is %s", doubt, byTime)
	}
}

func (d *doubts) tiedTimes(ctx context.Context) {
	if d.Order == ByLines {
		return
	}
	for _, v := range d.result.Violations {
		completion, invocation, found := d.read.Tie(v.Witness)
		if !found {
			continue
		}
		doubt := fmt.Sprintf("lines %d and %d have the same time", completion.Line, invocation.Line)
		switch overlapping, _ := d.verdictOn(ctx, d.check, func() (reader.History, error) { return d.read.WithTiesOverlapping(), nil }); {
		case overlapping == checkers.Invalid:
		case d.Order == "" && overlapping == checkers.Valid:
			d.warn("the violation rests on a tie in time: %s. With --order time such operations overlap, and the history is valid", doubt)
		default:
			d.warn("the violation may rest on a tie in time: %s, so their operations may have overlapped", doubt)
		}
		return
	}
}

func (d *doubts) completedOtherwise(ctx context.Context) {
	if d.Written != "" {
		return
	}
	for invocation, completion := range rewrittenWrites(d.read.Ops) {
		other, _ := d.verdictOn(ctx, d.check, func() (reader.History, error) { return withCompletedValues(d.read), nil })
		if other != d.result.Verdict && other != checkers.Unknown {
			op := d.read.Ops[completion]
			d.warn("line %d: the %s of %s completes with the value %s. The invocation's value was judged; "+
				"with --written completion, which takes the completion's as Knossos does, the history is %s",
				op.Line, op.F, objects.Show(d.read.Ops[invocation].Value), objects.Show(op.Value), other)
		}
		return
	}
}

func (d *doubts) nullReads(ctx context.Context) {
	if d.AnyNullRead == nil || d.result.Verdict != checkers.Invalid {
		return
	}
	for _, index := range d.result.Violations[0].Witness {
		i, found := slices.BinarySearchFunc(d.read.Ops, index, func(op history.Op, index int) int { return op.Index - index })
		if !found || d.read.Ops[i].Type != history.OK || !strings.Contains(d.read.Ops[i].Value.String(), "null") {
			continue
		}
		if lenient, _ := d.verdictOn(ctx, d.AnyNullRead, func() (reader.History, error) { return d.read, nil }); lenient == checkers.Valid {
			d.warn("a read of null was taken to mean that the register is empty. Knossos lets it match any value; " +
				"so does --param nil-read=any, with which the history is valid")
		}
		return
	}
}
