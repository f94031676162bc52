package html

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/reports/outcome"
)

func parseTrace(t *testing.T, lines string) *trace {
	return newTrace(historytest.Parse(t, strings.ReplaceAll(lines, "|", "\n")))
}

func TestFaultsArePairedAndWorded(t *testing.T) {
	faults, _ := readFaults(parseTrace(t, `:nemesis :info :start-loss {:id 1 :shape "pair" :nodes ["n1" "n2"] :chance 0.05}|`+
		`:nemesis :info :start-loss {:id 2 :shape "all" :chance 0.5}|:nemesis :info :stop-loss {:id 1}|:nemesis :info :skip-crash {:id 3}|`+
		`:nemesis :info :churn {:id 4 :join "n6" :nodes ["n1"]}|:nemesis :info :kill "n2"|:nemesis :info :start nil|`+
		`:nemesis :info :start-clock {:id 5 :nodes ["n3"] :offset -2000000 :drift 0.01}`))
	var got []string
	for _, f := range faults {
		got = append(got, strings.ReplaceAll(fmt.Sprintf("%d..%d %s: %s", f.first, f.last, f.kind, f.describe()), "\u00a0", " "))
	}
	want := []string{
		"0..2 loss: 5% of messages lost from n1 to n2", "1..-1 loss: 50% of messages lost on every link",
		"4..4 churn: n6 joins, n1 crashes", "5..6 crash: n2", "7..-1 clock: 2 ms behind, runs 1% fast on n3",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestAFlappingPartitionCountsOnce(t *testing.T) {
	const flap = `:nemesis :info :start-partition {:id 1 :shape "flapping"}|:nemesis :info :stop-partition {:id 1}|`
	faults, _ := readFaults(parseTrace(t, flap+flap+`:nemesis :info :start-partition {:id 2 :shape "one"}`))
	if got, want := countFaults(faults), []fact{{"partition", "2"}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAFaultThatEndedIsNotCalledInForce(t *testing.T) {
	const write, read = "0 :invoke :write 1|0 :ok :write 1|", "1 :invoke :read nil|1 :ok :read nil|"
	const start, stop = `:nemesis :info :start-pause {:id 1 :nodes ["n1"]}|`, `:nemesis :info :stop-pause {:id 1}|`
	for lines, want := range map[string]string{
		write + start + read + stop: "Faults in force: pause.",
		write + start + stop + read: "No fault was in force at that moment. In the lead-up: pause.",
		start + stop + write + read: "No fault was in force. The last one (pause: n1 frozen) was over 1 line earlier.",
		write + read + start + stop: "No fault had been injected by then.",
	} {
		trace := parseTrace(t, lines)
		var v checkers.Violation
		for _, e := range trace.entries {
			v.Witness = append(v.Witness, e.first, e.last)
		}
		faults, _ := readFaults(trace)
		if got := newViolation(trace, faults, v).Under; got != want {
			t.Errorf("%s\ngot  %s\nwant %s", lines, got, want)
		}
	}
}

func TestNodesLiveFromStartToCrashOrLeave(t *testing.T) {
	lives := nodeLives(parseTrace(t, `:n1 :info :start nil|:n1 :info :crash nil|:n2 :info :start nil|:n1 :info :start nil|:n2 :info :crash "left"|:n3 :info :deliver 1`))
	if got, want := fmt.Sprint(lives), "map[n1:[{0 1 crash} {3 5 }] n2:[{2 4 left}] n3:[{0 5 }]]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestANoisyLogLeavesRoomForOthers(t *testing.T) {
	var noise strings.Builder
	for second := range 50_000 {
		fmt.Fprintf(&noise, "%d.0 a line of noise\n", second)
	}
	paths := map[string]string{}
	for node, text := range map[string]string{"noisy": noise.String(), "quiet": "1.5 panic\r\n  at " + strings.Repeat("x", 10_000) + "\nlast", "gone": ""} {
		if paths[node] = filepath.Join(t.TempDir(), node); text != "" {
			if err := os.WriteFile(paths[node], []byte(text), 0o644); err != nil {
				t.Fatal(err)
			}
		}
	}
	const focus = int64(30_000 * time.Second)
	excerpt := readLogs(paths, focus)
	if !excerpt.cut || !slices.Equal(excerpt.unread, []string{"gone"}) {
		t.Errorf("cut is %v, and unread %q", excerpt.cut, excerpt.unread)
	}
	for _, want := range []logLine{{1.5e9, "quiet", "panic"}, {1.5e9, "quiet", "last"}, {focus - 1e12, "noisy", "a line of noise"}, {focus + 1e12, "noisy", "a line of noise"}} {
		if !slices.Contains(excerpt.lines, want) {
			t.Errorf("the excerpt lacks %v", want)
		}
	}
}

func TestTheRingWrapsAroundZero(t *testing.T) {
	picture := newRingPicture([]checkers.Violation{{Details: map[string]history.Value{
		"bits": "6", "target": "1", "ring": "[0,5,20,40,60,63]", "expected": "[0,63]", "returned": "[0,61]",
	}}})
	var got []string
	for _, r := range picture.Rows {
		got = append(got, fmt.Sprintf("%s %t %t %t", r.ID, r.Expected, r.Returned, r.Stranger))
	}
	want := []string{"60 false false false", "61 false true true", "63 true false false", "0 true true false", "1 false false false", "5 false false false"}
	if !slices.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestAnElementsStoryFollowsItsOwnWitness(t *testing.T) {
	read := func(value string) string { return "1 :invoke :read nil|1 :ok :read " + value + "|" }
	trace := parseTrace(t, "0 :invoke :add 1|0 :ok :add 1|0 :invoke :add 2|0 :ok :add 2|"+read("[1 2]")+read("[1 2]")+read("[2]")+read("[]"))
	picture := newElementPicture(trace, outcome.Run{Result: checkers.Result{
		Violations: []checkers.Violation{{Witness: []int{0, 1, 8, 9}}, {Witness: []int{2, 3, 10, 11}}},
	}})
	var got []string
	for _, story := range picture.Stories {
		for _, s := range story.Steps {
			got = append(got, fmt.Sprintf("%s %s %d %t", story.Element, s.Kind, s.Reads, s.Witness))
		}
	}
	want := []string{"1 update 0 true", "1 seen 2 false", "1 missing 1 true", "1 missing 1 false", "2 update 0 true", "2 seen 3 false", "2 missing 1 true"}
	if !slices.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestRoundingNeverMisleads(t *testing.T) {
	for _, c := range [][2]string{
		{percent(0.00001), "<0.1%"}, {percent(0.99999), ">99.9%"}, {percent(1), "100%"}, {percent(0), "0%"},
		{number(1e-6), "0.000001"}, {number(123456.7), "123,457"}, {number(10.0 / 3), "3.333"},
		{span(1234 * time.Microsecond), "1.23\u00a0ms"}, {seconds(1e10), "115,741\u00a0days"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
