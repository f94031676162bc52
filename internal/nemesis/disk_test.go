package nemesis

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/testenv/property"
)

func TestCorruptionKeepsToOneMinorityAndAPowerLossHitsAll(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		seed, p := anyPlanning(t)
		p.Nodes, p.Kinds = names(len(p.Nodes)+1), []Kind{Corrupt, PowerLoss}
		damaged, allLostPower := map[string]bool{}, false
		for _, f := range mustPlan(t, seed, p) {
			allLostPower = allLostPower || f.Kind == PowerLoss && f.Shape == All
			for _, node := range f.Victims(p.Nodes) {
				if f.Kind == Corrupt {
					damaged[node] = true
				}
			}
		}
		if len(damaged) == 0 || 2*len(damaged) >= len(p.Nodes) || !allLostPower {
			t.Fatalf("of %d nodes, %v are damaged; all lost power: %v", len(p.Nodes), damaged, allLostPower)
		}
	})
}

func TestParametersNarrowTheDiskFaults(t *testing.T) {
	schedule, err := Plan(1, Planning{
		Nodes: names(3), Duration: time.Minute, Kinds: []Kind{PowerLoss, DiskError, DiskSlow, Corrupt},
		Params: params.Values{
			"power-loss-shapes": "one", "power-loss-modes": "torn", "disk-error": "0.25", "disk-error-modes": "syncs",
			"disk-delay": "40ms", "corrupt-modes": "flip", "corrupt-files": "*.wal",
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, f := range schedule {
		if !map[Kind]bool{
			PowerLoss: f.Shape == One && f.Mode == torn, DiskError: f.diskErrors() == Disk{FailSyncs: 0.25},
			DiskSlow: f.Delay > 0 && f.Delay.D() <= 40*time.Millisecond, Corrupt: f.Mode == flip && f.Files == "*.wal",
		}[f.Kind] {
			t.Errorf("it planned %+v", f)
		}
	}
}

func TestAWrittenDiskFaultIsChecked(t *testing.T) {
	for want, f := range map[string]Fault{
		"its mode: clean, torn":     {Kind: PowerLoss, Mode: flip},
		"takes no files":            {Kind: PowerLoss, Files: "*"},
		"at most 1":                 {Kind: DiskError, Chance: 2},
		"no chance with the mode f": {Kind: DiskError, Mode: fullDisk, Chance: 0.5},
		"needs a delay":             {Kind: DiskSlow},
		"a pattern such as":         {Kind: Corrupt, Files: "[a"},
	} {
		if err := f.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gave %v", f, err)
		}
	}
}

func TestAPatternMatchesAnyEndOfAPath(t *testing.T) {
	for pattern, want := range map[string]bool{"": true, "*.wal": true, "wal/*": true, "/d/member/wal/0.wal": true, "wal": false, "member/*": false, "al/*": false} {
		if got := (Damage{Files: pattern}).Takes("/d/member/wal/0.wal"); got != want {
			t.Errorf("%q gave %v", pattern, got)
		}
	}
}

func TestOverlappingFaultsEachKeepTheirOwnCount(t *testing.T) {
	var disk DiskFaults
	disk.Apply(DiskChange{ID: 1, Disk: Disk{Delay: time.Second}})
	disk.Apply(DiskChange{ID: 2, Disk: Disk{FailWrites: 0.25}})
	disk.Apply(DiskChange{ID: 3, Disk: Disk{Delay: time.Minute}})
	failed := 0
	for range 1000 {
		if disk.FailsWrite("log") {
			failed++
		}
	}
	if !disk.SlowsSync("a") || disk.Delay() != time.Minute || disk.FailsSync("a") || disk.RefusesRoom("a") || failed < 180 || failed > 320 {
		t.Errorf("%d writes failed, and syncs take %v", failed, disk.Delay())
	}
	got := [][]FileEffect{disk.Apply(DiskChange{ID: 3}), disk.Apply(DiskChange{ID: 2})}
	disk.SlowsSync("a")
	got = append(got, disk.Apply(DiskChange{ID: 1}))
	want := [][]FileEffect{{{File: "a", SlowSyncs: 1}}, {{File: "log", FailedWrites: failed}}, {{File: "a", SlowSyncs: 2}}}
	if diff := cmp.Diff(want, got); diff != "" || !disk.Healthy() {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestALineNamesTheFirstFilesAndStaysShort(t *testing.T) {
	var many []FileEffect
	for i := range 5000 {
		many = append(many, FileEffect{File: fmt.Sprint("f\x1b", i), LostBytes: 1, Undone: []string{"create"}})
	}
	account := Account{}
	account.Add("n2", many)
	account.Add("n1", []FileEffect{{File: "log", LostBytes: 12}})
	account.Add("n3", nil)
	s := Strike{Detail: account.Value()}
	s.noteDisk()
	line := Line{Nodes: names(3), Detail: s.Detail}
	words, files := PowerLoss.Describe(line), line.DiskDetail().Files
	if !strings.Contains(words, "lost power (n1's log lost 12 bytes; n2's f") || !strings.HasSuffix(words, "0 lost 1 byte and had its create undone; 99 more)") || strings.Contains(words, "\x1b") {
		t.Errorf("it says %q", words)
	}
	if last := files["n2"][len(files["n2"])-1]; len(files) != 2 || last.File != "(4901 more files)" || last.LostBytes != 4901 || !slices.Equal(last.Undone, []string{"create"}) {
		t.Errorf("the list ends with %+v", last)
	}
	if words := PowerLoss.Describe(Line{Nodes: names(1), Detail: history.Text("foreign")}); words != "n1 lost power (no change was lost)" {
		t.Errorf("it says %q", words)
	}
}
