//go:build linux && amd64

package machine

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/backends/exact/steps"
	"github.com/faultline/faultline/internal/backends/local"
	"github.com/faultline/faultline/internal/testenv"
)

// A machine takes over its process, so the test binary runs itself again for each job.
const jobVariable = "MACHINE_TEST_JOB"

type job struct {
	Argv     []string
	Seed     uint64
	Disks    bool
	Patience time.Duration
	Dir      string
}

type ending struct {
	Output, Steps, Problem string
	Status                 syscall.WaitStatus
}

func TestMain(m *testing.M) {
	var j job
	if json.Unmarshal([]byte(os.Getenv(jobVariable)), &j) != nil {
		os.Exit(m.Run())
	}
	j.supervise(func(e ending, err error) {
		if err != nil {
			e.Problem = err.Error()
		}
		_ = json.NewEncoder(os.Stdout).Encode(e)
		os.Exit(0)
	})
}

func (j job) supervise(end func(ending, error)) {
	data := filepath.Join(j.Dir, "data")
	if err := errors.Join(unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""), unix.Mount("test", j.Dir, "tmpfs", 0, ""), os.Mkdir(data, 0o700)); err != nil {
		end(ending{}, err)
	}
	var e ending
	var record bytes.Buffer
	recorder := steps.NewRecorder(&record)
	m, err := New(Config{Seed: j.Seed, Dir: j.Dir, Steps: recorder, CPU: int(j.Seed % 2), Disks: j.Disks, Patience: cmp.Or(j.Patience, time.Minute)})
	if err != nil {
		end(e, err)
	}
	m.OnStuck(func(err error) { end(ending{}, err) })
	host, take := m.Host("n1"), func(data []byte) { e.Output += string(data) }
	if j.Disks {
		err = host.FollowDisk(Folder{Path: data, Name: filepath.Clean})
	}
	unfinished := errors.New("the program has not ended")
	_, startErr := host.Start(Command{Argv: j.Argv, Env: []string{"PATH=/usr/bin:/bin"}, Dir: data, Stdout: take, Stderr: take, Exited: func(status syscall.WaitStatus) {
		e.Status, unfinished = status, nil
		m.Interrupt()
	}})
	m.Run(time.Minute)
	err = cmp.Or(err, startErr, m.Err(), unfinished, recorder.Close())
	e.Steps = record.String()
	end(e, err)
}

// run runs the job on a new machine.
func (j job) run(t *testing.T) (e ending) {
	t.Helper()
	j.Dir = filepath.Join(filepath.Dir(j.Argv[0]), "machine")
	encoded, _ := json.Marshal(j)
	cmd := exec.CommandContext(t.Context(), os.Args[0])
	cmd.Env, cmd.Stderr = []string{jobVariable + "=" + string(encoded)}, t.Output()
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWPID | unix.CLONE_NEWNS | unix.CLONE_NEWNET | unix.CLONE_NEWIPC}
	local.EnterUserNamespace(cmd.SysProcAttr)
	var output bytes.Buffer
	cmd.Stdout = &output
	testenv.Need(t, "user namespaces", cmd.Start())
	if err := cmp.Or(cmd.Wait(), json.Unmarshal(output.Bytes(), &e)); err != nil {
		t.Fatal(err, output.String())
	}
	return e
}

// finish is run for a job that must succeed.
func (j job) finish(t *testing.T) ending {
	t.Helper()
	e := j.run(t)
	if e.Problem != "" || e.Status != 0 {
		t.Fatalf("seed %d: status %#x, problem %q, after:\n%s", j.Seed, e.Status, e.Problem, e.Output)
	}
	return e
}

func compile(t *testing.T, source string) string {
	t.Helper()
	t.Parallel()
	dir := t.TempDir()
	program := filepath.Join(dir, "program")
	output, err := exec.Command(testenv.Program(t, "gcc"), "-w", "-pthread", "-o", program, source).CombinedOutput()
	if err := cmp.Or(err, os.Mkdir(filepath.Join(dir, "machine"), 0o700)); err != nil {
		t.Fatal(err, string(output))
	}
	return program
}
