//go:build unix

package simprogram_test

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/internal/text"
)

const second = text.Duration(time.Second)

func python(t testing.TB, script string, args ...string) *spec.Program {
	return &spec.Program{Bin: spec.Path(filepath.Join(testenv.Python(t), "python3")), Args: append([]string{"-B", filepath.Join(testenv.Root(), script)}, args...)}
}

func runTest(t testing.TB, test spec.Test) (execute.Record, error) {
	if test.On = spec.OnSim; test.Seed == nil {
		test.Seed = new(uint64(1))
	}
	plan, err := resolve.Resolve(test)
	if err != nil {
		return execute.Record{}, err
	}
	return execute.Execute(t.Context(), plan, execute.Options{})
}

func describe(record execute.Record, err error) string {
	if err != nil {
		return "error: " + err.Error()
	}
	words := []string{string(record.Verdict)}
	for _, v := range record.Violations {
		words = append(words, v.Property+": "+v.Message)
	}
	return strings.Join(slices.Concat(words, record.Warnings), "; ")
}

// together runs subtests that mostly wait several at a time, which t.Parallel would limit to the cores.
func together(t *testing.T, tests map[string]func(*testing.T)) {
	slots := make(chan struct{}, 6)
	for name, test := range tests {
		slots <- struct{}{}
		go func() {
			defer func() { <-slots }()
			t.Run(name, test)
		}()
	}
	for range cap(slots) {
		slots <- struct{}{}
	}
}

func TestEachMaelstromExamplePassesAndItsFaultyFormFails(t *testing.T) {
	tests := map[string]func(*testing.T){}
	partition := nemesis.Schedule{{Kind: nemesis.Partition, Nodes: []string{"n1"}}}
	crash := nemesis.Schedule{{Kind: nemesis.Crash, At: second, For: second / 10, Shape: nemesis.All}}
	add := func(workload, script, form string, schedule nemesis.Schedule, want string) {
		tests[workload+" "+form+" "+strconv.Itoa(len(schedule))] = func(t *testing.T) {
			got := describe(runTest(t, spec.Test{
				Program: python(t, "examples/maelstrom/"+script, form), Workload: workload, Schedule: schedule,
				Nodes: 3, Rate: 50, Duration: 2 * second, Settle: 3 * second, Timeout: 20 * second,
			}))
			if !strings.HasPrefix(got, want) || !strings.Contains(got, "not exactly repeatable") {
				t.Errorf("got %s, want %s", got, want)
			}
		}
	}
	for _, c := range []struct {
		workload, script string
		schedule         nemesis.Schedule
		property         string
	}{
		{"echo", "echo.py", nil, "echo"}, {"unique-ids", "unique_ids.py", crash, ""}, {"broadcast", "broadcast.py", partition, "lost"},
		{"g-set", "g_set.py", partition, "lost"}, {"g-counter", "counter.py", partition, "counter-bounds"},
		{"pn-counter", "counter.py", partition, "counter-bounds"}, {"lin-kv", "lin_kv.py", partition, "linearizability"},
		{"bank", "bank.py", nil, "wrong-total"}, {"queue", "job_queue.py", nil, "lost"}, {"mutex", "mutex.py", nil, "linearizability"},
		{"kv", "kv.py", nil, "linearizability"}, {"multi-register", "multi_register.py", nil, "linearizability"},
	} {
		add(c.workload, c.script, "correct", c.schedule, "valid")
		add(c.workload, c.script, "faulty", c.schedule, "invalid; "+c.property)
	}
	add("unique-ids", "unique_ids.py", "faulty", nil, "valid")
	together(t, tests)
}

// These mistakes show when requests race, which slow links make certain.
func TestEachExampleWithARacePassesAndItsFaultyFormFails(t *testing.T) {
	tests := map[string]func(*testing.T){}
	for _, c := range []struct{ workload, script, level, property string }{
		{"kafka", "kafka.py", "", "inconsistent-offsets"},
		{"txn-list-append", "txn_list_append.py", "strict-serializable", "lost-update"},
		{"txn-rw-register", "txn_rw_register.py", "read-committed", "G1b"},
	} {
		for _, form := range []string{"correct", "faulty"} {
			tests[c.workload+" "+form] = func(t *testing.T) {
				params := map[string]string{"latency": "20ms", "latency-dist": "exponential", "keys": "2"}
				if c.level != "" {
					params["consistency"] = c.level
				}
				got := describe(runTest(t, spec.Test{
					Program: python(t, "examples/maelstrom/"+c.script, form), Workload: c.workload, Params: params,
					Nodes: 3, Clients: 9, Rate: 150, Duration: 2 * second, Timeout: 20 * second,
				}))
				if form == "correct" && !strings.HasPrefix(got, "valid") || form == "faulty" && !strings.Contains(got, "; "+c.property+": ") {
					t.Errorf("got %s", got)
				}
			}
		}
	}
	together(t, tests)
}

const unruly = "internal/targets/simprogram/testdata/unruly.py"

func TestAProgramThatMisbehaves(t *testing.T) {
	tests := map[string]func(*testing.T){}
	for habit, want := range map[string][]string{
		"banner":     {"valid", "`Welcome!` on stdout"},
		"no-newline": {"error: n", "no newline after it"},
		"large":      {"valid"},
		"endless":    {"error: n", "longer than the limit of 64 MiB"},
		"flood":      {"valid"},
		"deaf":       {"unknown"},
		"double":     {"valid", "names no request"},
		"stranger":   {"valid", "`nobody`, which is no node"},
		"exits":      {"invalid; node-exit: n", "exit status 3", "last words"},
		"stillborn":  {"error: n", "never became ready", "last words"},
		"halts":      {"unknown"},
	} {
		tests[habit] = func(t *testing.T) {
			test := spec.Test{Program: python(t, unruly, habit), Workload: "echo", Nodes: 2, Clients: 2, Rate: 10, Duration: second, Timeout: 60 * second}
			if habit == "deaf" {
				test.Timeout = second / 10
			}
			got := describe(runTest(t, test))
			if !strings.HasPrefix(got, want[0]) || slices.ContainsFunc(want[1:], func(part string) bool { return !strings.Contains(got, part) }) || strings.Count(got, "Welcome") > 1 {
				t.Errorf("got %s, want %q", got, want)
			}
		}
	}
	together(t, tests)
}

func TestChildrenDoNotOutliveTheirNode(t *testing.T) {
	if _, err := os.Stat("/proc/self/cmdline"); err != nil {
		t.Skip("needs /proc")
	}
	record, err := runTest(t, spec.Test{Program: python(t, unruly, "children"), Workload: "echo", Nodes: 1, Rate: 10, Duration: second, Timeout: 60 * second})
	children := slices.DeleteFunc(record.History, func(op history.Op) bool { return op.F != "child" })
	if err != nil || len(children) != 2 {
		t.Fatalf("the children are %v, %v", children, err)
	}
	for _, child := range children {
		for tries := 0; ; tries++ {
			// A zombie has no command line.
			if command, err := os.ReadFile("/proc/" + string(child.Value) + "/cmdline"); errors.Is(err, os.ErrNotExist) || len(command) == 0 {
				break
			} else if tries == 100 {
				t.Fatalf("%q is still running", command)
			}
			time.Sleep(50 * time.Millisecond)
		}
	}
}

func TestAPausedProgramStops(t *testing.T) {
	record, err := runTest(t, spec.Test{
		Program: python(t, unruly, "ticks"), Workload: "echo", Nodes: 1, Rate: 10, Duration: 2 * second, Timeout: 60 * second,
		Schedule: nemesis.Schedule{{Kind: nemesis.Pause, At: second / 2, For: second}},
	})
	gap := slices.ContainsFunc(record.History, func(op history.Op) bool { ms, _ := op.Value.Int(); return op.F == "slept" && ms > 900 })
	if err != nil || !gap {
		t.Errorf("the program noticed no pause: %s", describe(record, err))
	}
}

func lockstepExample(t testing.TB) spec.Test {
	test, err := spec.Load(filepath.Join(testenv.Root(), "examples", "lockstep", "broadcast.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	test.Program = python(t, "examples/lockstep/node.py")
	test.Program.Lockstep = true
	return test
}

func TestTheLockstepExampleFailsFromASeedAndRepeatsExactly(t *testing.T) {
	test := lockstepExample(t)
	first, err := runTest(t, test)
	again, againErr := runTest(t, test)
	if got := describe(first, errors.Join(err, againErr)); !strings.HasPrefix(got, "invalid; lost") || !first.Exact || !slices.Equal(first.History, again.History) {
		t.Errorf("got %s, and then %s", got, describe(again, nil))
	}
	test.Bug, test.Faults = "", append(test.Faults, nemesis.Pause, nemesis.Duplicate, nemesis.Reorder)
	if fixed, err := runTest(t, test); err != nil || fixed.Verdict != checkers.Valid || len(fixed.Warnings) > 0 {
		t.Errorf("without the bug: %s", describe(fixed, err))
	}
}

func TestLockstepGivesTheNodesClockAndWakesIt(t *testing.T) {
	program := python(t, unruly, "alarm")
	program.Lockstep = true
	record, err := runTest(t, spec.Test{
		Program: program, Workload: "echo", Nodes: 1, Rate: 1, Duration: 3600 * second, Turns: spec.TurnsOf([]int{1}),
		Schedule: nemesis.Schedule{{Kind: nemesis.Skew, At: second, Offset: 600 * second}},
	})
	woken := slices.DeleteFunc(record.History, func(op history.Op) bool { return op.F != "woken" })
	if err != nil || len(woken) != 1 || woken[0].Time != 20*time.Minute || woken[0].Value != history.Int(int64(30*time.Minute)) {
		t.Errorf("got %v, %v", woken, err)
	}
}

func BenchmarkLockstepExample(b *testing.B) {
	test := lockstepExample(b)
	var simulated float64
	for test.Seed = new(uint64(1)); b.Loop(); *test.Seed++ {
		record, err := runTest(b, test)
		if err != nil {
			b.Fatal(err)
		}
		simulated += record.Stats.Seconds
	}
	b.ReportMetric(simulated/b.Elapsed().Seconds(), "×real-time")
}
