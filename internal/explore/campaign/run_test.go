package campaign

import (
	"errors"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/nemesis"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

func TestACampaignAgreesWithItsRunsMadeOneByOne(t *testing.T) {
	options := optionsFor(t, brief("read-one"), 1, 30)
	options.Jobs = 3
	got := mustRun(t, options)

	var want outcome.Totals
	var ops, faults int
	var failing []uint64
	for seed := uint64(1); seed <= 30; seed++ {
		test := brief("read-one")
		test.Seed, test.Swarm = &seed, spec.FullSwarm()
		plan, err := resolve.Resolve(test)
		if err != nil {
			t.Fatal(err)
		}
		record, err := execute.Execute(t.Context(), plan, execute.Options{})
		if err != nil {
			t.Fatal(err)
		}
		count(&want, record.Verdict)
		if ops, faults = ops+record.Stats.Ops, faults+record.Stats.Faults; record.Verdict == checkers.Invalid {
			failing = append(failing, seed)
		}
	}
	if want.Valid == 0 || want.Invalid <= options.Keep {
		t.Fatalf("the test needs both verdicts, and has %+v", want)
	}
	if got.Totals != want || got.Coverage.Ops != ops || got.Coverage.Faults != faults {
		t.Errorf("got %+v and %+v, want %+v with %d operations and %d faults", got.Totals, got.Coverage, want, ops, faults)
	}
	var kept []uint64
	for _, failure := range got.Failures {
		kept = append(kept, failure.Seed)
		if again, err := execute.Recheck(t.Context(), failure.Dir); err != nil || again.Property() != failure.Property || again.Seed != failure.Seed {
			t.Errorf("%s does not hold the failure %+v: %v", failure.Dir, failure, err)
		}
	}
	if !slices.Equal(kept, failing[:options.Keep]) || len(histories(t, got.Dir)) != options.Keep {
		t.Errorf("kept %v in %d folders, want the first %d of %v", kept, len(histories(t, got.Dir)), options.Keep, failing)
	}
}

func TestThreeShardsMergedEqualTheUnshardedCampaign(t *testing.T) {
	run := func(shard Shard) outcome.Campaign {
		options := optionsFor(t, brief(""), 1, 10)
		options.Matrix, options.Shrink, options.Shard = Matrix{Bug: []string{"none", "read-one"}, Clients: []string{"2", "6"}}, nil, shard
		return mustRun(t, options)
	}
	whole := run(Shard{})
	if len(whole.Groups) == 0 || whole.Groups[0].Shrunk == nil {
		t.Fatalf("the test needs a shrunk failure, and has %+v", whole.Groups)
	}
	dirs := []string{run(Shard{3, 3}).Dir, run(Shard{1, 3}).Dir, run(Shard{2, 3}).Dir}
	merged, err := Merge(dirs, func(string) (string, error) { return t.TempDir(), nil }, false)
	if err != nil {
		t.Fatal(err)
	}
	mustEqual(t, whole, merged)
}

func TestACrashedOrHungRunDoesNotStopTheRest(t *testing.T) {
	t.Parallel()
	options := optionsFor(t, spec.Test{System: "quorum", Duration: brief("").Duration, Faults: spec.Faults{}}, 1, 8)
	options.Worker[1], options.RunLimit = "unlucky-worker", text.Duration(8*time.Second)
	got := mustRun(t, options)
	if want := (outcome.Totals{Runs: 8, Valid: 6, Unknown: 1, Errors: 1}); got.Totals != want || got.Verdict != checkers.Unknown {
		t.Fatalf("got %s with %+v, want unknown with %+v", got.Verdict, got.Totals, want)
	}
	for _, g := range got.Undecided {
		words := map[uint64]string{fatalSeed: "out of luck", hangingSeed: "limit of 8s"}[g.Examples[0].Seed]
		if words == "" || !strings.Contains(g.Message, words) || !strings.Contains(g.Repeat, "--seed") {
			t.Errorf("the group %+v does not say what happened", g)
		}
	}
}

func TestARunOverItsLimitIsUnknown(t *testing.T) {
	t.Parallel()
	options := optionsFor(t, spec.Test{System: "quorum", Duration: text.Duration(24 * time.Hour)}, 1, 2)
	options.RunLimit = text.Duration(50 * time.Millisecond)
	if got := mustRun(t, options); got.Unknown != 2 || !strings.Contains(got.Undecided[0].Message, "limit of 50ms") {
		t.Errorf("got %+v and %+v", got.Totals, got.Undecided)
	}
}

func TestAJournalCutAnywhereIsCarriedOnToTheSameResult(t *testing.T) {
	options := optionsFor(t, brief("read-one"), 1, 12)
	want := mustRun(t, options)
	journal := readFile(t, filepath.Join(want.Dir, JournalFile))
	firstLine := strings.IndexByte(journal, '\n')
	for _, cut := range []int{0, firstLine, firstLine + 1, len(journal) / 2, len(journal) - 1} {
		options.Dir = t.TempDir()
		if err := errors.Join(os.CopyFS(options.Dir, os.DirFS(want.Dir)), os.Remove(filepath.Join(options.Dir, SummaryFile))); err != nil {
			t.Fatal(err)
		}
		writeFile(t, filepath.Join(options.Dir, JournalFile), journal[:cut])
		if partial, err := Load(options.Dir); err != nil || partial.Finished || partial.Runs != strings.Count(journal[:cut], "\n") {
			t.Errorf("cut at %d: loaded %+v, finished %v, error %v", cut, partial.Totals, partial.Finished, err)
		}
		mustEqual(t, want, mustRun(t, options))
		if lines := len(journalOf(t, options.Dir)); lines != 12 {
			t.Errorf("cut at %d: the journal has %d lines", cut, lines)
		}
	}
}

func TestABaselinesFailuresRunFirstAndAreKnownOrGone(t *testing.T) {
	named := func(bug string) spec.Test {
		test := brief(bug)
		// In so short a run a pause may find no node up, and a run that cannot be judged shows nothing to be gone.
		test.Name, test.Faults = "store", spec.Faults{nemesis.Partition, nemesis.Delay}
		return test
	}
	monday := mustRun(t, optionsFor(t, named("read-one"), 1, 10))
	failed := monday.Groups[0].Examples

	options := optionsFor(t, named("read-one"), 101, 103)
	options.Baseline = monday.Dir
	tuesday := mustRun(t, options)
	for i, e := range journalOf(t, tuesday.Dir)[:len(failed)] {
		if e.Seed != failed[i].Seed {
			t.Errorf("run %d has the seed %d, want %d", i+1, e.Seed, failed[i].Seed)
		}
	}
	if monday.Groups[0].Status != outcome.New || tuesday.Groups[0].Status != outcome.Known || tuesday.Runs != len(failed)+3 || tuesday.Verdict != checkers.Invalid {
		t.Errorf("got %+v and then %+v in %d runs", monday.Groups, tuesday.Groups, tuesday.Runs)
	}

	options = optionsFor(t, named(""), 201, 201)
	options.Baseline = tuesday.Dir
	if fixed := mustRun(t, options); len(fixed.Groups) != 1 || fixed.Groups[0].Status != outcome.Gone || len(fixed.Trend) != 3 || len(fixed.Failures) != 0 {
		t.Errorf("after the fix: %+v, trend %+v", fixed.Groups, fixed.Trend)
	}

	options = optionsFor(t, brief(""), 201, 201)
	options.Baseline = tuesday.Dir
	if other := mustRun(t, options); len(other.Groups) != 0 || len(other.Warnings) != 1 {
		t.Errorf("a failure whose test was not run again must not be gone: %+v, warnings %q", other.Groups, other.Warnings)
	}
}

func TestABudgetEndsACampaignAndTheNextGoesOnFromItsSeeds(t *testing.T) {
	t.Parallel()
	options := optionsFor(t, spec.Test{System: "quorum", Duration: brief("").Duration, Faults: spec.Faults{}}, 0, 0)
	options.Seeds, options.Budget = Seeds{}, text.Duration(time.Second)
	first := mustRun(t, options)
	if !first.Finished || first.LastSeed != uint64(first.Runs) {
		t.Fatalf("finished %v, with %d runs up to seed %d", first.Finished, first.Runs, first.LastSeed)
	}
	if first.Elapsed >= 1 && mustRun(t, options).Runs != first.Runs {
		t.Error("the same command was given its budget again")
	}
	options.Dir, options.Baseline = t.TempDir(), first.Dir
	if second := mustRun(t, options); second.Seeds != (Seeds{first.LastSeed + 1, math.MaxUint64, true}).String() {
		t.Errorf("after seed %d came the seeds %s", first.LastSeed, second.Seeds)
	}
}

func TestTwoCampaignsCannotShareAFolder(t *testing.T) {
	options := optionsFor(t, brief(""), 1, 1)
	second := options
	options.Watch = func(func() outcome.CampaignProgress) {
		if _, err := Run(t.Context(), second); !errors.Is(err, errBusy) {
			t.Errorf("the second got %v", err)
		}
	}
	mustRun(t, options)
}

func TestResultsOfTwoBuildsAreNeverMixed(t *testing.T) {
	program := filepath.Join(t.TempDir(), "node")
	identify := func(content string) *manifest {
		writeFile(t, program, content)
		m := &manifest{Cells: []cell{{test: spec.Test{Program: &spec.Program{Bin: spec.Path(program)}}}}}
		if err := m.identify(""); err != nil {
			t.Fatal(err)
		}
		return m
	}
	before := identify("buggy")
	if why := identify("fixed").differs(before); !strings.Contains(why, "another build") {
		t.Errorf("a changed program: %q", why)
	}
	program = filepath.Join(t.TempDir(), "node")
	if why := identify("buggy").differs(before); why != "" {
		t.Errorf("the same program in another checkout: %q", why)
	}
}
