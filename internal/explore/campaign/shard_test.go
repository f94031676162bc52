package campaign

import (
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/faultline/faultline/checkers"
)

func TestShardsSplitEveryRunEvenlyAndExactlyOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		first := rapid.Uint64Range(0, 20).Draw(t, "first")
		m := manifest{Cells: make([]cell, rapid.IntRange(1, 6).Draw(t, "cells")), Seeds: Seeds{first, first + rapid.Uint64Range(0, 20).Draw(t, "more"), true}}
		m.First = rapid.SliceOfNDistinct(rapid.Custom(func(t *rapid.T) job {
			return job{rapid.IntRange(1, len(m.Cells)).Draw(t, "test"), rapid.Uint64Range(0, 60).Draw(t, "seed")}
		}), 0, 8, rapid.ID).Draw(t, "earlier")
		want := slices.Clone(m.First)
		for test := range m.Cells {
			for seed := m.Seeds.First; seed <= m.Seeds.Last; seed++ {
				want = append(want, job{test + 1, seed})
			}
		}
		slices.SortFunc(want, job.compare)

		var got []job
		var sizes []int
		for m.Shard = (Shard{1, rapid.IntRange(1, 9).Draw(t, "shards")}); m.Shard.valid(); m.Shard.Index++ {
			own := slices.Collect(m.jobs())
			got, sizes = append(got, own...), append(sizes, len(own))
		}
		if slices.SortFunc(got, job.compare); !slices.Equal(got, slices.Compact(want)) {
			t.Fatalf("the shards hold %v, want %v", got, want)
		}
		if slices.Max(sizes)-slices.Min(sizes) > 1 {
			t.Fatalf("the shards have the sizes %v", sizes)
		}
	})
}

func TestATallyIgnoresOrderAndRepeats(t *testing.T) {
	m := &manifest{Keep: 2, Seeds: Seeds{0, 200, true}, Cells: []cell{{Label: "a", System: "s"}, {Label: "b", System: "s"}}}
	dir := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		entries := rapid.SliceOfDistinct(rapid.Custom(func(t *rapid.T) entry {
			return entry{
				job:     job{rapid.IntRange(1, 2).Draw(t, "test"), rapid.Uint64Range(0, 200).Draw(t, "seed")},
				Verdict: rapid.SampledFrom(verdicts).Draw(t, "verdict"), Property: rapid.SampledFrom([]string{"p", "q"}).Draw(t, "property"),
				Broken: rapid.SampledFrom([][]string{nil, {"delay"}}).Draw(t, "broken"), Kept: true, Ops: 3, SpanMillis: rapid.Int64Range(0, 9999).Draw(t, "span"),
			}
		}), func(e entry) job { return e.job }).Draw(t, "entries")
		plain, shuffled, invalid := newTally(m), newTally(m), 0
		for _, e := range entries {
			if plain.add(e); e.Verdict == checkers.Invalid {
				invalid++
			}
		}
		for _, e := range rapid.Permutation(slices.Concat(entries, entries)).Draw(t, "order") {
			shuffled.add(e)
		}
		want := plain.summary(dir, true, nil)
		if diff := cmp.Diff(want, shuffled.summary(dir, true, nil)); diff != "" {
			t.Fatal(diff)
		}
		for _, g := range want.Groups {
			invalid -= g.Count
		}
		a, b := slices.SortedFunc(slices.Values(plain.keptRuns()), job.compare), slices.SortedFunc(slices.Values(shuffled.keptRuns()), job.compare)
		if want.Runs != len(entries) || invalid != 0 || !slices.Equal(a, b) {
			t.Fatalf("%d runs of %d, %d invalid ones in no group, kept %v and %v", want.Runs, len(entries), invalid, a, b)
		}
	})
}

func TestAPassNamesAFaultThatNeverFired(t *testing.T) {
	counted := newTally(&manifest{Keep: 1, Cells: []cell{{Label: "a"}}})
	counted.add(entry{job: job{1, 1}, Verdict: checkers.Unknown, Unfired: []string{"crash", "pause"}})
	counted.add(entry{job: job{1, 2}, Verdict: checkers.Valid, Faults: map[string]int{"crash": 2}})
	if got := counted.summary(t.TempDir(), true, nil).Coverage; !slices.Equal(got.Unfired, []string{"pause"}) || got.Faults != 2 {
		t.Errorf("got %+v", got)
	}
}

func TestParseShard(t *testing.T) {
	for _, c := range []struct{ typed, env, want string }{
		{"2/5", "", "2/5"},
		{" 2 / 5 ", "", "2/5"},
		{"0/5", "", "shards count from 1"},
		{"6/5", "", "no shard 6 of 5"},
		{"2", "", "write it like 2/5"},
		{"auto", "", "neither is set"},
		{"auto", "ID=0 MIN=0 MAX=3 COUNT=4", "1/4"},
		{"auto", "ID=4 MIN=1 MAX=4 COUNT=4 STEP=1", "4/4"},
		{"auto", "ID=20 MIN=10 MAX=30 COUNT=3 STEP=10", "2/3"},
		{"auto", "ID=7 MIN=1 MAX=7 COUNT=3 STEP=1", "has gaps"},
		{"auto", "ID=x MIN=1 MAX=7 COUNT=7", "not a number"},
		{"auto", "JOB_COMPLETION_INDEX=0", "auto/N"},
		{"auto/4", "JOB_COMPLETION_INDEX=0", "1/4"},
		{"auto", "JOB_COMPLETION_INDEX=3 FAULTLINE_SHARDS=4", "4/4"},
		{"auto/4", "JOB_COMPLETION_INDEX=4", "no shard 5 of 4"},
	} {
		env := map[string]string{}
		for pair := range strings.FieldsSeq(c.env) {
			name, value, _ := strings.Cut(pair, "=")
			env[name], env["SLURM_ARRAY_TASK_"+name] = value, value
		}
		shard, err := ParseShard(c.typed, func(name string) string { return env[name] })
		if err == nil && shard.String() != c.want || err != nil && (!strings.Contains(err.Error(), c.want) || len(c.want) == 3) {
			t.Errorf("%q with %q: got %v and %v, want %q", c.typed, c.env, shard, err, c.want)
		}
	}
}

func TestSeeds(t *testing.T) {
	for typed, want := range map[string]string{
		"1..100": "1..100", "1-100": "1..100", " 0 .. 1_000 ": "0..1000", "7..": "7..", "1...5": "1..5",
		"18446744073709551615..18446744073709551615": "18446744073709551615..18446744073709551615",
		"100": "", "5..1": "", "-1..5": "", "a..b": "", "": "", "1..2..3": "", "1,000..2,000": "",
	} {
		var seeds Seeds
		if err := seeds.Set(typed); seeds.String() != want || (err == nil) != (want != "") {
			t.Errorf("%q: got %q and %v, want %q", typed, seeds, err, want)
		}
	}
}
