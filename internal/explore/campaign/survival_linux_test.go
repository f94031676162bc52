package campaign

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/testenv"
)

var survivor = strings.Fields("campaign quorum --bug read-one --nodes 3 --duration 1s --seeds 1..300 --jobs 2 --keep 2")

func finish(t *testing.T, dir string) outcome.Campaign {
	t.Helper()
	command := exec.Command(testenv.Binary(t), survivor...)
	command.Dir = dir
	if output, _ := command.CombinedOutput(); command.ProcessState.ExitCode() != 1 {
		t.Fatalf("%v:\n%s", command.ProcessState, output)
	}
	summary, err := Load(filepath.Join(dir, "runs", "latest"))
	if err != nil {
		t.Fatal(err)
	}
	return summary
}

func TestAStoppedCampaignGivesTheSameTotalsAsAnUndisturbedOne(t *testing.T) {
	want, dir, stopped := finish(t, t.TempDir()), t.TempDir(), 0
	lines := func() int {
		journal, _ := os.ReadFile(filepath.Join(dir, "runs", "latest", JournalFile))
		return strings.Count(string(journal), "\n")
	}
	// A negative target is the whole group, as a terminal or a scheduler signals it.
	for i, blow := range []struct {
		signal syscall.Signal
		target int
	}{{syscall.SIGKILL, 1}, {syscall.SIGINT, -1}, {syscall.SIGKILL, -1}, {syscall.SIGTERM, 1}} {
		command := exec.Command(testenv.Binary(t), survivor...)
		command.Dir, command.SysProcAttr = dir, &syscall.SysProcAttr{Setpgid: true}
		before := lines()
		if err := command.Start(); err != nil {
			t.Fatal(err)
		}
		for deadline := time.Now().Add(2 * time.Minute); lines() <= before+3*i && lines() < want.Runs && time.Now().Before(deadline); {
			time.Sleep(time.Millisecond)
		}
		_ = syscall.Kill(blow.target*command.Process.Pid, blow.signal)
		_ = command.Wait()
		if lines() < want.Runs {
			stopped++
		}
	}
	if stopped == 0 {
		t.Fatal("the campaign was never stopped in its course")
	}
	got := finish(t, dir)
	mustEqual(t, want, got)
	if folders, _ := filepath.Glob(filepath.Join(dir, "runs", "*-quorum*")); lines() != want.Runs || stopped == 4 && len(folders) != 1 {
		t.Errorf("%d lines for %d runs, in the folders %q", lines(), want.Runs, folders)
	}
}

// The small disk is mounted in a namespace of the test's own.
func TestAFullDiskIsExplainedAndLeavesTheResultsReadable(t *testing.T) {
	unshare, dir := testenv.Program(t, "unshare"), t.TempDir()
	testenv.Need(t, "a mount namespace", exec.Command(unshare, "-rm", "mount", "-t", "tmpfs", "none", dir).Run())
	for name, test := range map[string]string{"the journal": "--faults none --seeds 1..500", "a run's folder": "--bug read-one --seeds 1..30"} {
		work := t.TempDir()
		command := exec.Command(unshare, "-rm", "sh", "-c", `
			mkdir disk && mount -t tmpfs -o size=32k none disk || exit
			campaign() { "$0" campaign quorum --duration 300ms --shrink=false --out "$1" `+test+`; }
			campaign disk/c; echo "exit $?"
			cp -r disk/c full
			mount -o remount,size=64m disk
			campaign disk/c; campaign undisturbed
			cp -r disk/c resumed`, testenv.Binary(t))
		command.Dir = work
		output, err := command.CombinedOutput()
		if err != nil || !strings.Contains(string(output), "the disk is full") || !strings.Contains(string(output), "exit 255") {
			t.Fatalf("in %s: %v\n%s", name, err, output)
		}
		load := func(name string) outcome.Campaign {
			summary, err := Load(filepath.Join(work, name))
			if err != nil {
				t.Fatal(err)
			}
			return summary
		}
		if full := load("full"); full.Finished || full.Errors > 0 || name == "the journal" && full.Runs == 0 {
			t.Errorf("in %s: the full disk holds %+v, finished %v", name, full.Totals, full.Finished)
		}
		mustEqual(t, load("undisturbed"), load("resumed"))
	}
}
