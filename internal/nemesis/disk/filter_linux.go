package disk

import (
	"errors"
	"fmt"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// These are the kernel's struct seccomp_notif and struct seccomp_notif_resp.
type (
	notification struct {
		id uint64
		_  [72]byte
	}
	response struct {
		id uint64
		_  [16]byte // the result and the errno, both zero
	}
)

// TrapSyncs makes sync and syncfs, which never reach a FUSE file system, commit the
// mount. It covers the calling thread, which must be locked to its goroutine for
// good, and every process that descends from it.
//
// The real call is not made, since it would only flush the machine's own disks.
func (m *Mount) TrapSyncs() error {
	listener, err := installFilter()
	if err != nil {
		return fmt.Errorf("cannot trap sync and syncfs, which disk faults need; that takes Linux 5.0 or later with seccomp: %w", err)
	}
	go m.answerSyncs(listener)
	return nil
}

func installFilter() (listener int, err error) {
	arch, known := map[string]uint32{"amd64": unix.AUDIT_ARCH_X86_64, "arm64": unix.AUDIT_ARCH_AARCH64}[runtime.GOARCH]
	if !known {
		return 0, errors.New("the filter is written for amd64 and arm64")
	}
	const (
		load, jumpIfEqual, give = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, unix.BPF_RET | unix.BPF_K
		numberAt, archAt        = 0, 4 // in struct seccomp_data
	)
	filter := []unix.SockFilter{
		{Code: load, K: archAt},
		{Code: jumpIfEqual, K: arch, Jf: 3},
		{Code: load, K: numberAt},
		{Code: jumpIfEqual, K: unix.SYS_SYNC, Jt: 2},
		{Code: jumpIfEqual, K: unix.SYS_SYNCFS, Jt: 1},
		{Code: give, K: unix.SECCOMP_RET_ALLOW},
		{Code: give, K: unix.SECCOMP_RET_USER_NOTIF},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	install := func(flags uintptr) (uintptr, unix.Errno) {
		fd, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER,
			flags|unix.SECCOMP_FILTER_FLAG_NEW_LISTENER|unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW, uintptr(unsafe.Pointer(&program)))
		return fd, errno
	}
	// Since Linux 5.19, a signal need not interrupt a call that is being answered.
	flags := uintptr(unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV)
	fd, errno := install(flags)
	if errno == unix.EINVAL {
		flags = 0
		fd, errno = install(flags)
	}
	// A thread without CAP_SYS_ADMIN must first give up gaining privileges.
	if errno == unix.EACCES && unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == nil {
		fd, errno = install(flags)
	}
	if errno != 0 {
		return 0, errno
	}
	return int(fd), nil
}

func (m *Mount) answerSyncs(listener int) {
	defer unix.Close(listener)
	for {
		var call notification
		_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(listener), unix.SECCOMP_IOCTL_NOTIF_RECV, uintptr(unsafe.Pointer(&call)))
		if errno == unix.EINTR {
			continue
		}
		// ENOENT is a call that a signal took back. It is still honoured, since sync has no way to report that.
		if errno != 0 && (errno != unix.ENOENT || unused(listener)) {
			return
		}
		_, _ = m.ask(m.syncs, Request{Action: syncAll}) // the next Do reports a failure
		if errno == 0 {
			answer := response{id: call.id}
			_, _, _ = unix.Syscall(unix.SYS_IOCTL, uintptr(listener), unix.SECCOMP_IOCTL_NOTIF_SEND, uintptr(unsafe.Pointer(&answer))) // the caller may be dead
		}
	}
}

// unused reports whether every thread under the filter has ended.
func unused(listener int) bool {
	fds := []unix.PollFd{{Fd: int32(listener)}}
	_, _ = unix.Poll(fds, 0)
	return fds[0].Revents&unix.POLLHUP != 0
}
