//go:build linux && amd64

package machine

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Locks that the kernel keeps: on files, and System V's semaphores. Nothing tells when
// one comes free, so a thread that waits tries again and again.

const lockRetry = 2 * time.Millisecond

// retry parks the thread for a moment if its try would have had to wait, and otherwise returns the try's result.
func (t *thread) retry(tried int64, restarts bool) outcome {
	if tried != -int64(unix.EAGAIN) && tried != -int64(unix.EACCES) {
		return result(tried)
	}
	if t.expired() {
		return failure(unix.EAGAIN)
	}
	t.machine().At(t.host().due(t.host().after(lockRetry)), t.wake)
	return t.park(wait{restarts: restarts})
}

func (t *thread) flock() outcome {
	if t.arg(1)&(unix.LOCK_NB|unix.LOCK_UN) != 0 {
		return pass
	}
	return t.retry(t.try(unix.SYS_FLOCK, t.arg(0), t.arg(1)|unix.LOCK_NB), true)
}

func (t *thread) awaitFileLock() outcome {
	command := uint64(unix.F_SETLK)
	if t.intArg(1) == unix.F_OFD_SETLKW {
		command = unix.F_OFD_SETLK
	}
	return t.retry(t.try(unix.SYS_FCNTL, t.arg(0), command), true)
}

func (t *thread) semop() outcome {
	type sembuf struct{ _, operation, flags int16 }
	const mostOperations = 500
	count := uint32(t.arg(2))
	if count == 0 || count > mostOperations {
		return pass // for the kernel to refuse
	}
	if t.Call() == unix.SYS_SEMTIMEDOP && !t.timeoutAt(t.arg(3)) {
		return failure(unix.EINVAL)
	}
	var operations []byte
	waits := false
	for i := range uint64(count) {
		operation := load[sembuf](t, t.arg(1)+i*uint64(unsafe.Sizeof(sembuf{})))
		waits = waits || operation.operation <= 0 && operation.flags&unix.IPC_NOWAIT == 0
		operation.flags |= unix.IPC_NOWAIT
		operations = append(operations, bytesOf(&operation)...)
	}
	if !waits {
		return pass
	}
	tried := t.try(unix.SYS_SEMOP, t.arg(0), t.scratch(operations))
	if tried != -int64(unix.EAGAIN) {
		return result(tried)
	}
	return t.retry(tried, false)
}
