package clock

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nemesis/aim"
)

const self = "/proc/self/exe"

// Skew is one node's clock. It outlives the node's processes, and is safe for concurrent use.
type Skew struct {
	socket  string
	tracer  *exec.Cmd
	orders  io.WriteCloser // the tracer exits when this closes
	aimed   chan aim.Result
	watched chan struct{}

	mu      sync.Mutex
	page    *page
	problem error // the first that the tracer reported
}

// Open makes a clock that shows the true time, with its shared page in dir. It
// tries the patch on a real process, and fails with the reason if that does not work.
func Open(dir string) (*Skew, error) {
	page, err := createPage(dir)
	if err != nil {
		return nil, fmt.Errorf("cannot skew clocks here: %w", err)
	}
	s := &Skew{page: page, socket: "@faultline-clock-" + rand.Text(), aimed: make(chan aim.Result, 1)}
	if err = s.startTracer(); err != nil {
		page.close()
	} else if err = s.try(); err != nil {
		err = cmp.Or(s.Close(), err)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot skew clocks here: %w", err)
	}
	return s, nil
}

func (s *Skew) startTracer() error {
	s.tracer = &exec.Cmd{Path: self, Args: []string{tracerName, s.socket, s.page.path}}
	// In a group of its own, the tracer runs on while the node is paused.
	s.tracer.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	var err error
	if s.orders, err = s.tracer.StdinPipe(); err != nil {
		return err
	}
	output, err := s.tracer.StdoutPipe()
	if err != nil {
		return err
	}
	s.tracer.Stderr = s.tracer.Stdout
	if err := s.tracer.Start(); err != nil {
		return err
	}
	lines := bufio.NewScanner(output)
	if !lines.Scan() || lines.Text() != tracerReady {
		s.orders.Close()
		_ = s.tracer.Wait()
		return errors.New(cmp.Or(lines.Text(), "the tracer did not start"))
	}
	s.watched = make(chan struct{})
	go s.watch(lines)
	return nil
}

func (s *Skew) watch(lines *bufio.Scanner) {
	defer close(s.watched)
	note := func(problem string) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.problem = cmp.Or(s.problem, errors.New(problem))
	}
	for lines.Scan() {
		if lines.Text() == tracerDone {
			return
		}
		if result, aimed := strings.CutPrefix(lines.Text(), tracerAimed); aimed {
			s.aimed <- aim.Decode(result)
		} else {
			note(lines.Text())
		}
	}
	note("the process that skews the clock has died")
}

// try checks that a launched process sees an offset.
func (s *Skew) try() error {
	const offset = 1000 * time.Hour
	if err := s.Set(nemesis.Clock{Offset: offset}); err != nil {
		return err
	}
	witness := &exec.Cmd{Path: self, Args: []string{witnessName}}
	if err := s.Wrap(witness); err != nil {
		return err
	}
	// The output decides, since a parent that reaps all its children takes the exit status.
	output, runErr := witness.CombinedOutput()
	output = bytes.TrimSpace(output)
	seconds, err := strconv.ParseInt(string(output), 10, 64)
	if err != nil {
		return errors.New(cmp.Or(strings.TrimPrefix(string(output), "faultline: "), fmt.Sprint("a patched process failed: ", runErr)))
	}
	if time.Until(time.Unix(seconds, 0)) < offset/2 {
		return errors.New("a patched process still read the true time")
	}
	return s.Set(nemesis.Clock{})
}

// Wrap changes a command that has not started, so that its process and all that
// descend from it read this clock. The process is the program itself, with the
// usual id, signals and exit status; while paused, its state is "t" and not "T".
func (s *Skew) Wrap(cmd *exec.Cmd) error {
	if cmd.Err != nil {
		return cmd.Err
	}
	if len(cmd.Args) == 0 {
		cmd.Args = []string{cmd.Path}
	}
	cmd.Args = append([]string{launcherName, s.socket, strconv.Itoa(s.Tracer()), cmd.Path}, cmd.Args...)
	cmd.Path = self
	return nil
}

// Set changes the clock at once, in every process. It fails if any process has
// escaped the patch, so that no fault silently does nothing.
func (s *Skew) Set(clock nemesis.Clock) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.page == nil {
		return os.ErrClosed
	}
	s.page.set(clock, time.Now())
	s.send(order{})
	return s.problem
}

// send leaves a failure to watch, which sees the tracer end.
func (s *Skew) send(o order) { _ = json.NewEncoder(s.orders).Encode(o) }

// Aim is aim.Await for the processes that read this clock, which can have no second
// tracer. Calls must not overlap.
func (s *Skew) Aim(request aim.Request) aim.Result {
	s.send(order{Aim: &request})
	select {
	case result := <-s.aimed:
		return result
	case <-s.watched:
		return aim.Result{Miss: "the tracer has ended"}
	}
}

// Tracer returns the id of the tracing process, a child of the caller that must
// be neither paused nor killed with the node.
func (s *Skew) Tracer() int { return s.tracer.Process.Pid }

// Close kills the processes that still read this clock, and frees it.
func (s *Skew) Close() error {
	s.mu.Lock()
	page := s.page
	s.page = nil
	s.mu.Unlock()
	if page == nil {
		return nil
	}
	s.orders.Close()
	_ = s.tracer.Process.Signal(syscall.SIGCONT)
	<-s.watched
	_ = s.tracer.Wait() // the caller may have reaped it
	page.close()
	return s.problem
}
