//go:build unix

package subprocess

import "syscall"

// CanPause says whether this system can freeze a process.
const CanPause = true

func (p *Process) killTree() { p.signal(syscall.SIGKILL) }

// SetPaused freezes or thaws the whole tree.
func (p *Process) SetPaused(paused bool) {
	if paused {
		p.signal(syscall.SIGSTOP)
	} else {
		p.signal(syscall.SIGCONT)
	}
}

// signal ignores errors, which only say that a process has gone already.
func (p *Process) signal(signal syscall.Signal) {
	_ = syscall.Kill(-p.cmd.Process.Pid, signal)
	for _, pid := range marked(p.mark) {
		_ = syscall.Kill(pid, signal)
	}
}
