//go:build linux && amd64

package exact

import (
	"cmp"
	"context"
	"encoding/gob"
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/backends/exact/machine"
	"github.com/faultline/faultline/internal/backends/exact/steps"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/nodes"
)

// mostLogBytes is how much of the logs the supervisor gathers before it passes them on.
const mostLogBytes = 1 << 20

// Supervisor is the process that traces a run. It implements sim.World and simprogram.Machine.
type Supervisor struct {
	Job
	machine *machine.Machine
	faults  faults
	// gathered holds the logs and messages for the next reply.
	gathered reply
	logBytes int
}

// Serve is the supervisor, with the run loop on its standard input and output. start makes
// the cluster of the job's nodes. The process must exit when Serve returns.
func Serve(start func(*Supervisor) (cluster.Cluster, error)) error {
	if os.Getpid() != 1 {
		return errors.New("only faultline itself can run " + SupervisorCommand)
	}
	registerEffects()
	// Programs would inherit a signal that the user's shell ignores, but not one that is caught.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGPIPE, syscall.SIGTSTP, syscall.SIGTTIN, syscall.SIGTTOU)
	go exitWithRunLoop()
	s, requests, replies := &Supervisor{}, gob.NewDecoder(os.Stdin), gob.NewEncoder(os.Stdout)
	if err := requests.Decode(&s.Job); err != nil {
		return err
	}
	var record io.Writer
	if s.RecordSteps {
		unix.CloseOnExec(3)
		record = os.NewFile(3, "steps")
	}
	recorder := steps.NewRecorder(record)
	answer := func(r reply) error {
		r.Logs, r.Watched, r.Traced = s.gathered.Logs, s.gathered.Watched, s.gathered.Traced
		if s.gathered, s.logBytes = (reply{}), 0; s.machine != nil {
			r.Now = s.machine.Now()
		}
		return replies.Encode(r)
	}
	err := s.begin(recorder, start, func(stuck error) {
		_ = answer(reply{Problem: describe(stuck)}) // if that fails, nobody is left to tell
		os.Exit(1)
	})
	if failed := answer(reply{Problem: describe(err)}); failed != nil || err != nil {
		return failed
	}
	for {
		var q request
		if err := requests.Decode(&q); err != nil {
			return err
		}
		r := s.obey(q)
		if q.Verb == verbClose {
			r.Problem = describe(cmp.Or(s.faults.Close(), recorder.Close()))
			return answer(r)
		}
		if err := answer(r); err != nil {
			return err
		}
	}
}

// exitWithRunLoop ends the run if faultline is killed while the machine is busy.
func exitWithRunLoop() {
	for {
		if n, _ := unix.Poll([]unix.PollFd{{Fd: 0}}, -1); n > 0 {
			os.Exit(0)
		}
	}
}

func (s *Supervisor) begin(recorder *steps.Recorder, start func(*Supervisor) (cluster.Cluster, error), stuck func(error)) (err error) {
	if err := furnish(s.Job); err != nil {
		return err
	}
	s.machine, err = machine.New(machine.Config{Seed: s.Seed, Dir: ownDir, Steps: recorder, CPU: s.CPU, Disks: s.Disks, Patience: s.Patience})
	if err != nil {
		return errors.New("the exact backend does not work here: " + err.Error() + "; use --on local")
	}
	s.machine.OnStuck(stuck)
	for _, name := range s.Founders {
		s.machine.Host(name)
	}
	s.faults = faults{supervisor: s, followed: map[string]time.Time{}}
	s.faults.Cluster, err = start(s)
	return cmp.Or(s.machine.Err(), err)
}

func (s *Supervisor) obey(q request) (r reply) {
	for _, o := range q.Orders {
		o.giveTo(&s.faults)
	}
	switch q.Verb {
	case verbNext:
		r.setEvent(s.faults.Next(context.Background(), q.Until))
	case verbMeasure:
		r.Measured = s.faults.Measure()
		r.Measured.ClockError = max(r.Measured.ClockError, machine.Quantum)
	}
	r.Problem = describe(s.machine.Err())
	return r
}

// Log implements cluster.Log.
func (s *Supervisor) Log(node string, at time.Duration, line string) {
	s.gathered.Logs = append(s.gathered.Logs, logLine{node, line, at})
	if s.logBytes += len(line); s.logBytes > mostLogBytes {
		s.machine.Interrupt()
	}
}

// Watch returns what takes each line that a program sends or receives, or nil if nobody wants them.
func (s *Supervisor) Watch() func(sent bool, line []byte) {
	if !s.Watches {
		return nil
	}
	return func(sent bool, line []byte) {
		s.gathered.Watched = append(s.gathered.Watched, watchedLine{sent, slices.Clone(line)})
	}
}

// Trace is as Watch, for the messages between programs.
func (s *Supervisor) Trace() Trace {
	if !s.Traces {
		return nil
	}
	return func(from, to string, message nodes.Message, sent, received time.Duration) {
		body, _ := json.Marshal(message) // one that cannot be encoded is shown by its type alone
		s.gathered.Traced = append(s.gathered.Traced, tracedMessage{from, to, message.Type(), body, sent, received})
	}
}

// Run lets the machine run, but lets no time pass while a fault is due.
func (s *Supervisor) Run(until time.Duration) error {
	if len(s.faults.due) > 0 {
		until = s.Now()
	}
	s.machine.Run(until)
	return s.machine.Err()
}

// Interrupt makes Run return at the present instant.
func (s *Supervisor) Interrupt() { s.machine.Interrupt() }

// Now returns the time in the run.
func (s *Supervisor) Now() time.Duration { return s.machine.Now() }
