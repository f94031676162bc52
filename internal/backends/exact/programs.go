//go:build linux && amd64

package exact

import (
	"fmt"
	"io"
	"os/exec"
	"syscall"
	"time"

	"github.com/faultline/faultline/internal/backends/exact/machine"
	"github.com/faultline/faultline/internal/backends/stdio"
)

// Process is a node's program with its children.
type Process = interface {
	io.Writer
	SetPaused(paused bool)
	Kill()
}

// Dir returns a folder for the nodes' own.
func (s *Supervisor) Dir() string { return hostsDir }

// Epoch returns the date on which the run begins.
func (s *Supervisor) Epoch() time.Time { return time.Unix(0, int64(machine.Epoch)) }

// Start starts a node's program, whose output goes to the command's writers.
func (s *Supervisor) Start(node string, cmd *exec.Cmd, dataDir string, exited func(how string)) (Process, error) {
	host := s.machine.Host(node)
	if err := s.faults.follow(node, dataDir, func(path string) string { return path }); err != nil {
		return nil, err
	}
	input, err := host.Start(machine.Command{
		Argv: append([]string{cmd.Path}, cmd.Args[1:]...), Env: cmd.Environ(), Dir: cmd.Dir, Stdout: writeTo(cmd.Stdout), Stderr: writeTo(cmd.Stderr),
		Exited: func(status syscall.WaitStatus) { exited(describeExit(status)) },
	})
	if err != nil {
		return nil, err
	}
	return program{host, input}, nil
}

func writeTo(w io.Writer) func([]byte) {
	return func(data []byte) { _, _ = w.Write(data) } // these writers do not fail
}

// describeExit is as os.ProcessState.String.
func describeExit(status syscall.WaitStatus) string {
	if status.Signaled() {
		return "signal: " + status.Signal().String()
	}
	return fmt.Sprint("exit status ", status.ExitStatus())
}

type program struct {
	*machine.Host
	input *machine.Input
}

func (p program) Write(line []byte) (int, error) {
	if p.input.Waiting() > stdio.MaxUnreadBytes {
		return 0, stdio.ErrFull
	}
	p.input.Write(line)
	return len(line), nil
}

func (p program) Kill() {
	p.Host.Kill()
	p.input.Close()
}
