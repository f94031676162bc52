//go:build linux && amd64

package machine

import "golang.org/x/sys/unix"

// Waiting for a child. The kernel shows a parent the end of a traced child once the supervisor has seen it.

func (t *thread) wait4() outcome {
	found := t.try(unix.SYS_WAIT4, t.arg(0), t.arg(1), t.arg(2)|unix.WNOHANG, 0)
	if found > 0 {
		store(t, t.arg(3), unix.Rusage{})
	}
	if found != 0 || t.arg(2)&unix.WNOHANG != 0 {
		return result(found)
	}
	return t.park(wait{child: true, restarts: true})
}

func (t *thread) waitid() outcome {
	place := t.arg(2)
	if place == 0 {
		place = t.scratch(nil)
	}
	if failed := t.try(unix.SYS_WAITID, t.arg(0), t.arg(1), place, t.arg(3)|unix.WNOHANG, 0); failed < 0 {
		return result(failed)
	}
	if load[siginfo](t, place).signal == 0 && t.arg(3)&unix.WNOHANG == 0 {
		return t.park(wait{child: true, restarts: true})
	}
	store(t, t.arg(4), unix.Rusage{})
	return result(0)
}
