//go:build linux && amd64

package machine

import (
	"errors"
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// Command is a program to start. Its functions are called inside Machine.Run.
type Command struct {
	// Argv begins with the program's path.
	Argv, Env []string
	Dir       string
	// Stdout and Stderr take what it prints, and must not keep the slice.
	Stdout, Stderr func([]byte)
	// Exited is called once the process itself has ended, after its output has been passed on.
	Exited func(syscall.WaitStatus)
}

// Start starts a program on the host, and returns its standard input.
func (h *Host) Start(command Command) (*Input, error) {
	m := h.machine
	var in, out, log [2]int
	if err := errors.Join(unix.Pipe2(in[:], unix.O_CLOEXEC), unix.Pipe2(out[:], unix.O_CLOEXEC), unix.Pipe2(log[:], unix.O_CLOEXEC)); err != nil {
		return nil, err
	}
	input := m.newInput(in[1])
	m.follow(out[0], command.Stdout)
	m.follow(log[0], command.Stderr)
	t, err := h.spawn(command, []uintptr{uintptr(in[0]), uintptr(out[1]), uintptr(log[1])}, func(t *thread, code uint64) error {
		return t.installFilter(code)
	})
	for _, theirs := range []int{in[0], out[1], log[1]} {
		closeNow(theirs)
	}
	if err != nil {
		input.Close()
		return nil, err
	}
	t.process.ended = command.Exited
	return input, nil
}

// spawn returns a program's thread, stopped before its first instruction. setUp may inject calls there.
func (h *Host) spawn(command Command, files []uintptr, setUp func(t *thread, code uint64) error) (*thread, error) {
	id, err := syscall.ForkExec(command.Argv[0], command.Argv, &syscall.ProcAttr{
		Dir: command.Dir, Env: command.Env, Files: files, Sys: &syscall.SysProcAttr{Ptrace: true, Setsid: true},
	})
	if err != nil {
		return nil, &os.PathError{Op: "start and trace", Path: command.Argv[0], Err: err}
	}
	t := h.machine.addProcess(id, h, h.draw()).addThread(id)
	t.await()
	if err = unix.PtraceSetOptions(id, traceOptions); err == nil {
		err = t.prepareImage(setUp)
	}
	if err != nil {
		_ = unix.Kill(id, unix.SIGKILL)
		h.machine.bury(nil)
		return nil, fmt.Errorf("cannot trace %s: %w", command.Argv[0], err)
	}
	return t, nil
}

// startInit gives the programs' PID namespace its first process, so that none of them has
// that role's oddities. It never runs: it only mounts their /proc, and lets orphans vanish.
func (m *Machine) startInit() error {
	nowhere := &Host{Name: "the machine", machine: m}
	_, err := nowhere.spawn(Command{Argv: []string{"/proc/self/exe"}}, nil, func(t *thread, code uint64) error {
		const ignore = 1
		_, err := t.inject(code, unix.SYS_RT_SIGACTION, uint64(unix.SIGCHLD), t.scratch(bytesOf(&sigaction{handler: ignore})), 0, 8)
		if err == nil {
			path := t.scratch([]byte("/proc\x00"))
			_, err = t.inject(code, unix.SYS_MOUNT, path+1, path, path+1, procMountFlags, 0)
		}
		if err == nil {
			err = t.installFilter(code) // only to learn now whether that works here
		}
		return err
	})
	m.processes = nil
	return err
}

// Input is the way into a pipe. It keeps what the reader is not ready for.
type Input struct {
	machine *Machine
	end     *end
	waiting []byte
}

func (m *Machine) newInput(fd int) *Input {
	in := &Input{machine: m}
	in.end = m.ends.add(fd, unix.EPOLLOUT, func(uint32) {
		if len(in.waiting) > 0 {
			in.Write(nil)
		}
	})
	return in
}

// Write never waits. It drops the data if nobody can read it any more.
func (in *Input) Write(data []byte) {
	in.machine.stirred = true
	var broken bool
	if in.waiting, broken = in.end.write(append(in.waiting, data...)); broken {
		in.Close()
	}
}

// Waiting returns how many bytes have not yet fitted into the pipe.
func (in *Input) Waiting() int { return len(in.waiting) }

// Close drops what is waiting, and lets the reader see the end.
func (in *Input) Close() {
	in.waiting, in.machine.stirred = nil, true
	in.end.close()
}

// follow passes on all that comes out of a pipe.
func (m *Machine) follow(fd int, take func([]byte)) {
	var e *end
	e = m.ends.add(fd, unix.EPOLLIN, func(uint32) {
		for {
			data, err := e.read()
			if len(data) == 0 {
				if err != unix.EAGAIN {
					e.close()
				}
				return
			}
			take(data)
		}
	})
}
