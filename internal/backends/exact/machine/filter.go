//go:build linux && amd64

package machine

import (
	"maps"
	"slices"

	"golang.org/x/sys/unix"
)

// buildTable returns the calls' handlers, and the seccomp program that stops all but the free calls.
func buildTable(disks bool) (map[uint64]*callType, []unix.SockFilter) {
	const numberAt, architectureAt, argumentsAt = 0, 4, 16 // in struct seccomp_data
	load := func(offset int) unix.SockFilter {
		return unix.SockFilter{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: uint32(offset)}
	}
	ifEqual := func(value uint32, then, otherwise int) unix.SockFilter {
		return unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: value, Jt: uint8(then), Jf: uint8(otherwise)}
	}
	allow := unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW}
	stop := unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_TRACE}

	calls, free := stoppedCalls(), slices.Clone(freeCalls)
	if !disks {
		free = append(free, unix.SYS_CLOSE)
	}
	program := []unix.SockFilter{load(architectureAt), ifEqual(unix.AUDIT_ARCH_X86_64, 1, 0), stop, load(numberAt)}
	for _, number := range slices.Sorted(maps.Keys(calls)) {
		condition, holds, fails := calls[number].only, stop, allow
		if condition == nil {
			condition, holds, fails = calls[number].except, allow, stop
		}
		if condition == nil {
			continue
		}
		program = append(program, ifEqual(uint32(number), 0, len(condition.values)+3), load(argumentsAt+8*condition.index))
		for i, value := range condition.values {
			program = append(program, ifEqual(value, len(condition.values)-i, 0))
		}
		program = append(program, fails, holds)
	}
	for i, number := range free { // a jump reaches 255 instructions at most
		program = append(program, ifEqual(number, len(free)-i, 0))
	}
	return calls, append(program, stop, allow)
}
