package shrink

import (
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

func seconds(n float64) text.Duration { return text.Duration(n * float64(time.Second)) }

func TestFaultsAreTakenAsTheyStruckNotAsTheyWereDue(t *testing.T) {
	line := func(at float64, f string, id int, nodes ...string) history.Op {
		return nemesisLine(seconds(100+at).D(), f, history.Of(nemesis.Line{ID: id, Nodes: nodes}))
	}
	run := failure{
		&resolve.Plan{Test: spec.Test{Duration: seconds(20)}, Schedule: nemesis.Schedule{
			{Kind: nemesis.Crash, At: seconds(1), For: seconds(1), Shape: nemesis.One, After: nemesis.LeaderChange},
			{Kind: nemesis.Partition, At: seconds(1), For: seconds(5), Wait: seconds(30), Brief: true},
			{Kind: nemesis.Crash, At: seconds(3), For: seconds(1), Aim: nemesis.BeforeWrite, Hold: seconds(0.009)},
			{Kind: nemesis.Pause, At: seconds(19), For: seconds(1), Optional: true},
		}},
		execute.Record{History: []history.Op{
			line(0, "begin", 0), line(6, "start-partition", 1), line(8, "stop-partition", 1), line(9, "start-crash", 2), line(10, "stop-crash", 2),
			line(12, "start-crash", 0, "n2"), line(13, "stop-crash", 0), line(20, "skip-pause", 3), line(21, "measured", 0),
		}},
	}
	want := nemesis.Schedule{
		{Kind: nemesis.Partition, At: seconds(6), For: seconds(2)},
		{Kind: nemesis.Crash, At: seconds(8.99), For: seconds(1), Aim: nemesis.BeforeWrite, Hold: seconds(0.009)},
		{Kind: nemesis.Crash, At: seconds(12), For: seconds(1), Shape: nemesis.One, Nodes: []string{"n2"}},
	}
	if got, load := run.asItHappened(); !cmp.Equal(got, want) || load != 20*time.Second {
		t.Errorf("in %v:\n%s", load, cmp.Diff(want, got))
	}
	if got := run.faultsDuring(7*time.Second, 7*time.Second); len(got) != 1 || got[0].Kind != nemesis.Partition {
		t.Errorf("in force after 7 s: %+v", got)
	}
	test := run.plan.Pinned()
	if run.endAt(&test, 7*time.Second); len(test.Schedule) != 2 || test.Schedule[0].Kind != nemesis.Partition {
		t.Errorf("a load of 7 s keeps %+v", test.Schedule)
	}
}

func TestWhatAFaultMayLeaveBehindCountsForTheRestOfTheRun(t *testing.T) {
	own := nemesis.CustomKind{Kind: "wipe"}.Definition()
	plan := &resolve.Plan{Founders: []string{"n1", "n2", "n3"}, Kinds: append(nemesis.Builtin(), own)}
	for kind, want := range map[nemesis.Kind]reach{nemesis.Crash: minority, own.Kind: noMajorityLeft} {
		inTurn := nemesis.Schedule{
			{Kind: kind, At: seconds(1), For: seconds(1), Shape: nemesis.One, Nodes: []string{"n1"}},
			{Kind: kind, At: seconds(5), For: seconds(1), Shape: nemesis.One, Nodes: []string{"n2"}},
		}
		if got := demandsOf(plan, inTurn, time.Minute)[kind]; got != want {
			t.Errorf("%s: got %v, want %v", kind, got, want)
		}
	}
}

func TestNoFaultGrowsBeyondTheLongestOfItsKind(t *testing.T) {
	var schedule nemesis.Schedule
	for i := range 4 {
		schedule = append(schedule, nemesis.Fault{Kind: nemesis.Pause, At: seconds(float64(5 * i)), For: seconds(0.1 * float64(i+1)), Shape: nemesis.One})
	}
	test := spec.Test{System: "quorum", On: spec.OnLocal, Seed: new(uint64(1)), Duration: seconds(30), Schedule: schedule}
	s := imaginedTest(t, test, func(*resolve.Plan) checkers.Result { return violation("stale") })
	if s.isolate(); len(s.best.plan.Schedule) != 1 || s.best.plan.Schedule[0].For > schedule[3].For {
		t.Errorf("got %+v", s.best.plan.Schedule)
	}
}

// Here the correct system fails operations only while a fault lasts, as a quorum does.
func TestAShrunkTestDemandsNoMoreAvailability(t *testing.T) {
	test := spec.Test{
		System: "quorum", Seed: new(uint64(1)), Nodes: 3, Duration: seconds(2), Params: map[string]string{"availability": "0.8"},
		Schedule: nemesis.Schedule{{Kind: nemesis.Crash, At: seconds(0.5), For: seconds(0.05), Shape: nemesis.Majority}},
	}
	mild := runTest(t, test, "")
	if mild.Verdict != checkers.Valid || mild.Stats.Availability == 1 {
		t.Fatalf("a short outage is %s, with the availability %v", mild.Verdict, mild.Stats.Availability)
	}
	test.Schedule = append(slices.Clone(test.Schedule), nemesis.Fault{Kind: nemesis.Crash, At: seconds(1), For: seconds(0.9), Shape: nemesis.Majority})
	result, err := Folder(t.Context(), runTest(t, test, t.TempDir()).Dir, into(t.TempDir()))
	if err != nil {
		t.Fatal(err)
	}
	if got := result.Shrunk; result.Property() != "availability" || got.After.Faults != 1 || got.After.Seconds != 2 || got.After.Ops < got.Before.Ops/2 {
		t.Errorf("got %s, %+v", result.Property(), got)
	}
}
