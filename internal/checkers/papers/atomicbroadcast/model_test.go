package atomicbroadcast

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/papers/failstop/story"
	"github.com/faultline/faultline/internal/params"
)

// delivers returns the steps in which a node delivers some messages.
func delivers(node string, messages ...int) string {
	var steps strings.Builder
	for _, m := range messages {
		fmt.Fprintf(&steps, "%s deliver %d; ", node, m)
	}
	return steps.String()
}

// apart is four messages with no order among them, and inTurn is three of one sender.
const (
	apart  = "s1 mcast 1; s2 mcast 2; s3 mcast 3; s4 mcast 4; s1 crash; s2 crash; s3 crash; s4 crash; "
	inTurn = "a mcast 1; a mcast 2; a mcast 3; "
)

func TestSafety(t *testing.T) {
	story.Run(t, Model, []story.Case{
		{Name: "overlapping runs", Story: apart + delivers("a", 1, 2) + delivers("b", 2, 3) + delivers("c", 3, 4), Want: "valid"},
		{Name: "disjoint runs", Story: inTurn + delivers("b", 3) + delivers("c", 1, 2), Want: "valid"},
		{Name: "a timed-out multicast", Story: "a mcast? 1; a info; a mcast 2; " + delivers("b", 2, 1), Want: "valid"},
		{Name: "concurrent multicasts", Story: "a mcast? 1; a mcast? 2; a ok; a ok; " + delivers("b", 2, 1), Want: "valid"},
		{Name: "a retry", Story: "a mcast? 1; a fail; a mcast 1; b deliver 1", Want: "valid"},
		{Name: "keys", Story: "a/1 mcast 1; a/2 mcast 1; a/2 mcast 2; b/2 deliver 1; b/1 deliver 1; b/2 deliver 2", Want: "valid"},
		{Name: "nothing delivered", Story: inTurn, Want: "unknown", Says: "no node delivered"},

		{Name: "invented", Story: "a deliver 1", Want: "invalid no-creation", Says: "nobody multicast"},
		{Name: "refused", Story: "a mcast? 1; a fail; b deliver 1", Want: "invalid no-creation", Says: "failed"},
		{Name: "foreseen", Story: "b deliver 1; a mcast 1", Want: "invalid no-creation", Says: "before it was multicast"},
		{Name: "twice", Story: apart + delivers("a", 1, 2, 1), Want: "invalid no-duplication"},
		{Name: "swapped pair", Story: apart + delivers("a", 1, 2) + delivers("b", 2, 1), Want: "invalid receive-order", Says: "other way round"},
		{Name: "swapped in a run", Story: apart + delivers("a", 1, 2, 3, 4) + delivers("b", 1, 3, 2, 4), Want: "invalid receive-order", Says: "a delivered 2 before 3"},
		{Name: "a circle that no two nodes show", Story: apart + delivers("a", 1, 2) + delivers("b", 2, 3) + delivers("c", 3, 1), Want: "invalid receive-order", Says: "circle"},
		{Name: "skipped", Story: apart + delivers("a", 1, 3) + delivers("b", 1, 2, 3), Want: "invalid receive-gap-freedom", Says: "a delivered 1 and then 3, without 2"},
		{Name: "forked", Story: apart + delivers("a", 1, 2) + delivers("b", 1, 3), Want: "invalid receive-gap-freedom", Says: "right after 1"},
		{Name: "merged", Story: apart + delivers("a", 1, 3) + delivers("b", 2, 3), Want: "invalid receive-gap-freedom", Says: "right before 3"},
		{Name: "overtaken", Story: inTurn + delivers("b", 2, 1), Want: "invalid multicast-order", Says: "a multicast 1 before 2"},
		{Name: "overtaken across nodes", Story: inTurn + "d mcast 4; " + delivers("b", 2, 4) + delivers("c", 4, 1), Want: "invalid multicast-order"},
		{Name: "no room in a run", Story: inTurn + delivers("b", 1, 3) + delivers("c", 2), Want: "invalid multicast-order"},
		{
			Name: "two senders disagree on two runs", Story: "a mcast 1; a mcast 2; b mcast 3; b mcast 4; " + delivers("c", 1, 4) + delivers("d", 2, 3),
			Want: "invalid multicast-order",
		},
		{Name: "lost between two", Story: inTurn + delivers("b", 1, 3), Want: "invalid multicast-gap-freedom", Says: "no node delivered 2"},
		{Name: "lost by one who stayed", Story: "b join; " + inTurn + "a crash; b deliver 1; c deliver 3", Want: "invalid multicast-gap-freedom"},
		{
			Name: "lost with all its members", Story: "a mcast 1; a deliver 1; a mcast 2; c join; a mcast 3; a crash; c deliver 3",
			Want: "invalid multicast-gap-freedom continuity",
		},
		{Name: "falsely suspected", Story: `a mcast 1; a deliver 1; a false-suspicion "b"; a crash`, Want: "invalid accurate-suspicion", Says: "yet b took"},
		{Name: "two lives", Story: "a join; a leave; a join; a mcast 1; a deliver 1", Want: "valid one-life"},

		{Name: "another model", Story: "a read", Want: "error", Says: `not "read"`},
		{Name: "one value twice", Story: "a mcast 1; b mcast 1", Want: "error", Says: "index 2: 1 is multicast a second time"},
		{Name: "no sender", Story: "/1 mcast 1", Want: "error", Says: `needs a "node"`},
	})
}

func TestLiveness(t *testing.T) {
	const works = "z mcast 9; z deliver 9; z leave; "
	story.Run(t, Model, []story.Case{
		{Name: "not settled", Story: works + "a join?; a mcast 1", Want: "valid"},
		{Name: "lost", Story: works + "a mcast 1; settled", Want: "invalid multicast-liveness"},
		{Name: "lost by a leaver", Story: works + "a mcast 1; a leave; a left; settled", Want: "invalid multicast-liveness"},
		{Name: "lost in a crash", Story: works + "a mcast 1; a crash; settled", Want: "valid"},
		{Name: "never acknowledged", Story: works + "a mcast? 1; settled", Want: "valid"},
		{Name: "sent too late", Story: "a mcast 1; a deliver 1; b deliver 1; settled; b mcast 2; a mcast 3; b deliver 2", Want: "valid"},
		{Name: "misses its own", Story: "a mcast 1; b deliver 1; settled", Want: "invalid receive-liveness", Says: "its own message 1"},
		{Name: "a leaver may miss its own", Story: "a mcast 1; a leave; b deliver 1; settled", Want: "valid"},
		{Name: "a refused leave excuses nothing", Story: "a mcast 1; a leave?; a fail; b deliver 1; settled", Want: "invalid receive-liveness"},
		{Name: "stops early", Story: apart + "a mcast 5; a deliver 5; " + delivers("b", 5, 1) + "settled", Want: "invalid receive-liveness", Says: "b went on to 1"},
		{Name: "a listener may stop early", Story: apart + delivers("a", 1) + delivers("b", 1, 2) + "settled", Want: "valid"},
		{Name: "another run can come first", Story: works + "a mcast 1; a deliver 1; settled", Want: "valid"},
		{Name: "two runs cannot both be last", Story: "a mcast 1; b mcast 2; a deliver 1; b deliver 2; settled", Want: "invalid receive-liveness", Says: "both stayed"},
		{
			Name: "another run must come later", Story: "a mcast 1; b mcast 2; b mcast 3; b leave; " + delivers("a", 1, 2) + "c deliver 3; settled",
			Want: "invalid receive-liveness", Says: "since b multicast 2 before 3",
		},
		{Name: "join hangs", Story: works + "a join?; settled", Want: "invalid eventual-join"},
		{Name: "join times out", Story: works + "a join?; a info; settled", Want: "invalid eventual-join"},
		{Name: "join times out and works", Story: works + "a join?; a info; a deliver 9; settled", Want: "valid"},
		{Name: "joiner crashes", Story: works + "a join?; a crash; settled", Want: "valid"},
		{Name: "leave hangs", Story: works + "a leave?; settled", Want: "invalid eventual-leave"},
		{Name: "leaver crashes", Story: works + "a leave?; a crash; a info; settled", Want: "valid"},
	})
}

func TestLatency(t *testing.T) {
	// The bound is 1 + 2·10 + 2·2 = 25 ms, and a crash counts for 4·1 + 9·2 + 13·10 = 152 ms.
	times := []string{"delta=1ms", "theta=10ms", "gamma=2ms"}
	const late = "@200ms; a mcast 1; @226ms; b deliver 1; "
	story.Run(t, Model, []story.Case{
		{Name: "on the bound", Params: times, Story: "a mcast 1; @25ms; b deliver 1", Want: "valid"},
		{Name: "late", Params: times, Story: late, Want: "invalid latency", Says: "26ms after"},
		{Name: "no bound given", Story: late, Want: "valid"},
		{Name: "slack", Params: append(times, "slack=1ms"), Story: late, Want: "valid"},
		{Name: "a slow acknowledgement", Params: times, Story: "a mcast? 1; @5ms; a ok; @30ms; b deliver 1", Want: "valid"},
		{Name: "late after another's delivery", Params: times, Story: "a mcast? 1; @5ms; a deliver 1; @31ms; b deliver 1", Want: "invalid latency"},
		{Name: "a recent crash", Params: times, Story: "@48ms; c crash; " + late, Want: "valid"},
		{Name: "an old crash", Params: times, Story: "@47ms; c crash; " + late, Want: "invalid latency"},
		{Name: "a crash on the way", Params: times, Story: "a mcast 1; @26ms; c crash; b deliver 1", Want: "valid"},
		{Name: "a later crash", Params: times, Story: late + "@227ms; c crash", Want: "invalid latency"},
		{Name: "a leave is no excuse", Params: times, Story: "@199ms; c leave; c left; " + late, Want: "invalid latency"},
	})
	if _, err := Model.New(params.Values{"delta": "1ms"}); err == nil {
		t.Error("delta alone was accepted, although it gives no bound")
	}
}

func TestTheNodeWithTheGapIsBlamed(t *testing.T) {
	result, _ := historytest.Checker(t, Model)(t.Context(), story.Parse(t, apart+delivers("a", 1, 3)+delivers("b", 1, 2, 3)))
	if len(result.Violations) != 1 || result.Violations[0].Details["node"] != `"a"` {
		t.Errorf("%+v", result.Violations)
	}
}

func TestAStoppedCheckIsUnknown(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	stop()
	result, err := historytest.Checker(t, Model)(ctx, story.Parse(t, inTurn+delivers("b", 2, 1)))
	if err != nil || result.Verdict != checkers.Unknown {
		t.Errorf("got %s, %v", result.Verdict, err)
	}
}

// BenchmarkCheck has one long chain, and then a chain for each message with many
// multicasts open at once, which is the hard case for ordering the chains.
func BenchmarkCheck(b *testing.B) {
	const batch = 1000
	shapes := map[string]func(m int) string{
		"one-chain":   func(m int) string { return delivers("a", m) + delivers("b", m) + delivers("c", m) },
		"many-chains": func(m int) string { return delivers(fmt.Sprint("n", m), m) },
	}
	for _, shape := range []string{"one-chain", "many-chains"} {
		for _, messages := range []int{10_000, 100_000} {
			b.Run(fmt.Sprint(shape, "/", messages), func(b *testing.B) {
				var steps strings.Builder
				for m := range messages {
					if fmt.Fprintf(&steps, "s mcast? %d; %s", m, shapes[shape](m)); m%batch == batch-1 {
						steps.WriteString(strings.Repeat("s ok; ", batch))
					}
				}
				check, ops := historytest.Checker(b, Model), story.Parse(b, steps.String()+"s leave; settled")
				for b.Loop() {
					if result, err := check(b.Context(), ops); err != nil || result.Verdict != checkers.Valid {
						b.Fatal(result, err)
					}
				}
				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(ops)), "ns/line")
			})
		}
	}
}
