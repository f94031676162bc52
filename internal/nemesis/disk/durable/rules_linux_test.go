package durable

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/faultline/faultline/internal/nemesis"
)

type files = map[string]string

func TestWhatSurvives(t *testing.T) {
	// Each case begins with a durable file "old" that holds "before".
	untouched := files{"old": "before"}
	for name, c := range map[string]struct {
		do           func(driver)
		ext4, strict files
	}{
		"nothing synced": {func(d driver) { d.put("a", "1"); d.write("old", 2, "XXXXXXX") }, untouched, untouched},
		"another file synced": {
			func(d driver) { d.put("a", "1"); d.put("b", "2"); d.sync("b") },
			files{"old": "before", "a": "", "b": "2"}, untouched,
		},
		"only the folder synced": {
			func(d driver) { d.put("a", "1"); d.sync(".") }, files{"old": "before", "a": ""}, files{"old": "before", "a": ""},
		},
		"synced through a hard link": {
			func(d driver) { d.link("old", "a"); d.write("old", 0, "B"); d.sync("a") },
			files{"old": "Before", "a": "Before"}, files{"old": "Before"},
		},
		"write, sync, rename": {func(d driver) { d.put("a", "1"); d.sync("a"); d.rename("a", "old", 0) }, files{"old": "before", "a": "1"}, untouched},
		"write, sync, rename, sync the folder": {
			func(d driver) { d.put("a", "1"); d.sync("a"); d.rename("a", "old", 0); d.sync(".") }, files{"old": "1"}, files{"old": "1"},
		},
		"renamed over without a sync": {func(d driver) { d.put("a", "1"); d.rename("a", "old", 0); d.sync(".") }, files{"old": "1"}, files{"old": ""}},
		"written after the rename": {
			func(d driver) { d.put("a", "1"); d.rename("a", "old", 0); d.write("old", 1, "2"); d.sync(".") }, files{"old": "1"}, files{"old": ""},
		},
		"emptied, written and closed": {
			func(d driver) {
				d.truncate("old", 0)
				d.write("old", 0, "1")
				d.must(d.Closed(d.find("old"), true))
				d.sync(".")
			},
			files{"old": "1"}, untouched,
		},
		"emptied and written":   {func(d driver) { d.truncate("old", 0); d.write("old", 0, "1"); d.sync(".") }, files{"old": ""}, untouched},
		"removed, never synced": {func(d driver) { d.write("old", 0, "X"); d.remove("old") }, untouched, untouched},
		"a direct write": {
			func(d driver) { d.must(d.WriteDirect(d.find("old"), 0, 1, d.writer("old", 0, "B"))); d.sync(".") }, files{"old": "Before"}, untouched,
		},
		"4 s pass":  {func(d driver) { d.put("a", "1"); d.must(d.Advance(4 * time.Second)) }, untouched, untouched},
		"29 s pass": {func(d driver) { d.put("a", "1"); d.must(d.Advance(29 * time.Second)) }, files{"old": "before", "a": ""}, untouched},
		"30 s pass": {func(d driver) { d.put("a", "1"); d.must(d.Advance(30 * time.Second)) }, files{"old": "before", "a": "1"}, untouched},
		"a failed sync, tried again": {
			func(d driver) { d.write("old", 0, "B"); d.must(d.FailSync(d.find("old"))); d.sync("old") }, untouched, untouched,
		},
		"a failed sync, written again": {
			func(d driver) {
				d.write("old", 0, "B")
				d.must(d.FailSync(d.find("old")))
				d.write("old", 1, "E")
				d.sync("old")
			},
			files{"old": "BEfore"}, files{"old": "BEfore"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			for strict, want := range map[bool]files{false: c.ext4, true: c.strict} {
				d := newDriver(t, t.TempDir(), strict)
				d.put("old", "before")
				d.must(d.SyncAll())
				c.do(d)
				d.lose(false, 0)
				if diff := cmp.Diff(want, d.tree()); diff != "" {
					t.Errorf("strict is %v (-want +got):\n%s", strict, diff)
				}
				d.must(d.Close())
			}
		})
	}
}

func TestTheReportSaysWhatEachFileLost(t *testing.T) {
	d := newDriver(t, t.TempDir(), false)
	defer d.Close()
	for _, name := range []string{"log", "gone", "moved", "safe"} {
		d.put(name, "abcd")
	}
	d.must(d.SyncAll())
	d.write("log", 2, "XYZ")
	d.remove("gone")
	d.mkdir("sub")
	d.rename("moved", "sub/moved", 0)
	d.put("sub/new", "12")
	want := []nemesis.FileEffect{
		{File: "gone", Undone: []string{"remove"}}, {File: "log", LostBytes: 3}, {File: "sub", Undone: []string{"create"}},
		{File: "sub/moved", Undone: []string{"rename"}}, {File: "sub/new", LostBytes: 2, Undone: []string{"create"}},
	}
	if diff := cmp.Diff(want, d.lose(false, 0)); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
	if again := d.lose(false, 0); again != nil {
		t.Errorf("a second loss took %v", again)
	}
}

func TestTornLossesVaryWithTheSeedAndOnlyStrictOnesLeaveHoles(t *testing.T) {
	for _, strict := range []bool{false, true} {
		sizes, holes, mixed := map[int]bool{}, false, false
		for seed := range uint64(30) {
			d := newDriver(t, t.TempDir(), strict)
			d.put("page", strings.Repeat("o", pageSize))
			d.create("log")
			d.must(d.SyncAll())
			d.write("page", 0, strings.Repeat("n", pageSize))
			for i := range 10 {
				d.write("log", i*1000, strings.Repeat("x", 1000))
			}
			d.lose(true, seed)
			tree := d.tree()
			size := len(tree["log"])
			if !strict && size%1000 != 0 && size%pageSize != 0 {
				t.Errorf("ext4 cannot cut the log at %d", size)
			}
			sizes[size], holes = true, holes || strings.Contains(tree["log"], "\x00")
			mixed = mixed || strings.Contains(tree["page"], "on") && strings.Count(tree["page"], "n")%sectorSize == 0
			d.must(d.Close())
		}
		if len(sizes) < 6 || holes != strict || !mixed {
			t.Errorf("strict is %v: %d sizes, holes %v, a torn page %v", strict, len(sizes), holes, mixed)
		}
	}
}

func TestAHugeTruncationIsDurableAtOnceAndCopiesNothing(t *testing.T) {
	d := newDriver(t, t.TempDir(), false)
	defer d.Close()
	d.put("big", "start")
	d.write("big", 1<<36, "end")
	d.sync("big")
	d.truncate("big", 2)
	d.lose(false, 0)
	if info, err := os.Stat(d.at("big")); err != nil || info.Size() != 2 || d.old.last != 0 {
		t.Errorf("%v, %v, with %d pages copied", info, err, d.old.last)
	}
}
