package subprocess

import (
	"os/exec"
	"strconv"
	"syscall"
)

// CanPause says whether this system can freeze a process.
const CanPause = false

func ownGroup() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
}

// killTree ignores errors, which only say that the process has gone already.
func (p *Process) killTree() {
	select {
	case <-p.Exited:
	default:
		_ = exec.Command("taskkill", "/T", "/F", "/PID", strconv.Itoa(p.cmd.Process.Pid)).Run()
		_ = p.cmd.Process.Kill()
	}
}

// SetPaused is reached only in lockstep, where a node without input does nothing anyway.
func (*Process) SetPaused(bool) {}
