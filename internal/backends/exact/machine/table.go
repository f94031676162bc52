//go:build linux && amd64

package machine

import "golang.org/x/sys/unix"

// A callType says what becomes of one system call.
type callType struct {
	name    string
	handler func(*thread) outcome
	// quiet calls only look files up. They take no time and switch no threads, so that a
	// cache or a stray file, which changes how many a program makes, changes nothing else.
	quiet bool
	// only and except, if set, narrow down when the call stops.
	only, except *argumentIs
}

// argumentIs holds if the lower half of an argument has one of the values.
type argumentIs struct {
	index  int
	values []uint32
}

// freeCalls go straight to the kernel. None blocks, and with one thread running at a time, each
// gives the same result in every run. Threads are seen to begin and end by ptrace's own events.
var freeCalls = []uint32{
	// Memory.
	unix.SYS_BRK, unix.SYS_MMAP, unix.SYS_MUNMAP, unix.SYS_MREMAP, unix.SYS_MPROTECT, unix.SYS_MADVISE, unix.SYS_MINCORE, unix.SYS_MEMBARRIER,
	unix.SYS_MLOCK, unix.SYS_MLOCK2, unix.SYS_MUNLOCK, unix.SYS_MLOCKALL, unix.SYS_MUNLOCKALL, unix.SYS_MBIND, unix.SYS_GET_MEMPOLICY,
	unix.SYS_SET_MEMPOLICY, unix.SYS_PKEY_ALLOC, unix.SYS_PKEY_FREE, unix.SYS_PKEY_MPROTECT, unix.SYS_MEMFD_CREATE, unix.SYS_MSEAL,
	unix.SYS_SHMGET, unix.SYS_SHMAT, unix.SYS_SHMDT, unix.SYS_SHMCTL, unix.SYS_SEMGET, unix.SYS_SEMCTL, unix.SYS_MSGGET, unix.SYS_MSGCTL,
	// Descriptors.
	unix.SYS_CLOSE_RANGE, unix.SYS_DUP, unix.SYS_DUP2, unix.SYS_DUP3, unix.SYS_PIPE, unix.SYS_PIPE2, unix.SYS_SOCKETPAIR, unix.SYS_SHUTDOWN,
	unix.SYS_EPOLL_CREATE, unix.SYS_EPOLL_CREATE1, unix.SYS_EPOLL_CTL, unix.SYS_EVENTFD, unix.SYS_EVENTFD2, unix.SYS_PIDFD_OPEN,
	unix.SYS_INOTIFY_INIT, unix.SYS_INOTIFY_INIT1, unix.SYS_INOTIFY_ADD_WATCH, unix.SYS_INOTIFY_RM_WATCH,
	// Files.
	unix.SYS_LSEEK, unix.SYS_PREAD64, unix.SYS_PREADV, unix.SYS_GETDENTS, unix.SYS_GETDENTS64, unix.SYS_ACCESS, unix.SYS_FACCESSAT,
	unix.SYS_FACCESSAT2, unix.SYS_READLINK, unix.SYS_READLINKAT, unix.SYS_GETCWD, unix.SYS_CHDIR, unix.SYS_FCHDIR, unix.SYS_UMASK,
	unix.SYS_CHMOD, unix.SYS_FCHMOD, unix.SYS_FCHMODAT, unix.SYS_FCHMODAT2, unix.SYS_CHOWN, unix.SYS_FCHOWN, unix.SYS_LCHOWN, unix.SYS_FCHOWNAT,
	unix.SYS_UTIME, unix.SYS_UTIMES, unix.SYS_FUTIMESAT, unix.SYS_FADVISE64, unix.SYS_READAHEAD, unix.SYS_SYNC_FILE_RANGE,
	unix.SYS_GETXATTR, unix.SYS_LGETXATTR, unix.SYS_FGETXATTR, unix.SYS_LISTXATTR, unix.SYS_LLISTXATTR, unix.SYS_FLISTXATTR,
	unix.SYS_SETXATTR, unix.SYS_LSETXATTR, unix.SYS_FSETXATTR, unix.SYS_REMOVEXATTR, unix.SYS_LREMOVEXATTR, unix.SYS_FREMOVEXATTR,
	unix.SYS_MOUNT, unix.SYS_UMOUNT2, unix.SYS_PIVOT_ROOT, unix.SYS_CHROOT, unix.SYS_UNSHARE, unix.SYS_SETNS,
	// Threads and processes.
	unix.SYS_CLONE, unix.SYS_FORK, unix.SYS_VFORK, unix.SYS_EXIT, unix.SYS_EXIT_GROUP, unix.SYS_SET_TID_ADDRESS, unix.SYS_SET_ROBUST_LIST,
	unix.SYS_GET_ROBUST_LIST, unix.SYS_ARCH_PRCTL, unix.SYS_PRCTL, unix.SYS_SECCOMP, unix.SYS_PERSONALITY, unix.SYS_KCMP,
	unix.SYS_GETPID, unix.SYS_GETPPID, unix.SYS_GETTID, unix.SYS_GETPGID, unix.SYS_GETPGRP, unix.SYS_SETPGID, unix.SYS_GETSID, unix.SYS_SETSID,
	unix.SYS_GETRLIMIT, unix.SYS_SETRLIMIT, unix.SYS_PRLIMIT64, unix.SYS_GETPRIORITY, unix.SYS_SETPRIORITY, unix.SYS_IOPRIO_GET, unix.SYS_IOPRIO_SET,
	unix.SYS_SCHED_GETPARAM, unix.SYS_SCHED_SETPARAM, unix.SYS_SCHED_GETSCHEDULER, unix.SYS_SCHED_SETSCHEDULER, unix.SYS_SCHED_GETATTR,
	unix.SYS_SCHED_GET_PRIORITY_MAX, unix.SYS_SCHED_GET_PRIORITY_MIN, unix.SYS_RT_SIGACTION, unix.SYS_RT_SIGPROCMASK, unix.SYS_RT_SIGPENDING,
	unix.SYS_SIGALTSTACK, unix.SYS_UNAME, unix.SYS_SETHOSTNAME,
	// Users.
	unix.SYS_GETUID, unix.SYS_GETEUID, unix.SYS_GETGID, unix.SYS_GETEGID, unix.SYS_GETRESUID, unix.SYS_GETRESGID, unix.SYS_GETGROUPS,
	unix.SYS_SETUID, unix.SYS_SETGID, unix.SYS_SETREUID, unix.SYS_SETREGID, unix.SYS_SETRESUID, unix.SYS_SETRESGID, unix.SYS_SETGROUPS,
	unix.SYS_SETFSUID, unix.SYS_SETFSGID, unix.SYS_CAPGET, unix.SYS_CAPSET,
}

// stoppedCalls returns the calls that have a handler. One that is in neither list ends the run with an error.
func stoppedCalls() map[uint64]*callType {
	type T = *thread
	on := func(name string, handler func(*thread) outcome) *callType {
		return &callType{name: name, handler: handler}
	}
	quiet := func(name string, handler func(*thread) outcome) *callType {
		return &callType{name: name, handler: handler, quiet: true}
	}
	noTimeout := &argumentIs{3, []uint32{0}}
	return map[uint64]*callType{
		// call_time.go
		unix.SYS_CLOCK_GETTIME:   on("clock_gettime", T.clockGettime),
		unix.SYS_CLOCK_GETRES:    on("clock_getres", T.clockGetres),
		unix.SYS_GETTIMEOFDAY:    on("gettimeofday", T.gettimeofday),
		unix.SYS_TIME:            on("time", T.seconds),
		unix.SYS_NANOSLEEP:       on("nanosleep", T.nanosleep),
		unix.SYS_CLOCK_NANOSLEEP: on("clock_nanosleep", T.clockNanosleep),
		unix.SYS_SCHED_YIELD:     on("sched_yield", T.yield),
		unix.SYS_SETTIMEOFDAY:    on("settimeofday", T.forbidden),
		unix.SYS_CLOCK_SETTIME:   on("clock_settime", T.forbidden),
		unix.SYS_ADJTIMEX:        on("adjtimex", T.forbidden),
		unix.SYS_CLOCK_ADJTIME:   on("clock_adjtime", T.forbidden),

		// call_timers.go
		unix.SYS_ALARM:            on("alarm", T.alarm),
		unix.SYS_SETITIMER:        on("setitimer", T.setitimer),
		unix.SYS_GETITIMER:        on("getitimer", T.getitimer),
		unix.SYS_TIMER_CREATE:     on("timer_create", T.timerCreate),
		unix.SYS_TIMER_SETTIME:    on("timer_settime", T.timerSettime),
		unix.SYS_TIMER_GETTIME:    on("timer_gettime", T.timerGettime),
		unix.SYS_TIMER_GETOVERRUN: on("timer_getoverrun", T.nothing),
		unix.SYS_TIMER_DELETE:     on("timer_delete", T.timerDelete),
		unix.SYS_TIMERFD_CREATE:   on("timerfd_create", T.timerfdCreate),
		unix.SYS_TIMERFD_SETTIME:  on("timerfd_settime", T.timerfdSettime),
		unix.SYS_TIMERFD_GETTIME:  on("timerfd_gettime", T.timerfdGettime),

		// call_futex.go, call_locks.go
		unix.SYS_FUTEX:      on("futex", T.futex),
		unix.SYS_FLOCK:      on("flock", T.flock),
		unix.SYS_FCNTL:      {name: "fcntl", handler: T.awaitFileLock, only: &argumentIs{1, []uint32{unix.F_SETLKW, unix.F_OFD_SETLKW}}},
		unix.SYS_SEMOP:      on("semop", T.semop),
		unix.SYS_SEMTIMEDOP: on("semtimedop", T.semop),

		// call_poll.go
		unix.SYS_POLL:         on("poll", T.poll),
		unix.SYS_PPOLL:        on("ppoll", T.ppoll),
		unix.SYS_SELECT:       on("select", T.selectCall),
		unix.SYS_PSELECT6:     on("pselect6", T.pselect),
		unix.SYS_EPOLL_WAIT:   {name: "epoll_wait", handler: T.epollWait, except: noTimeout},
		unix.SYS_EPOLL_PWAIT:  {name: "epoll_pwait", handler: T.epollWait, except: noTimeout},
		unix.SYS_EPOLL_PWAIT2: on("epoll_pwait2", T.epollWait),

		// call_read.go, call_write.go
		unix.SYS_READ:            on("read", T.read),
		unix.SYS_READV:           on("readv", T.read),
		unix.SYS_PREADV2:         on("preadv2", T.read),
		unix.SYS_RECVFROM:        on("recvfrom", T.read),
		unix.SYS_RECVMSG:         on("recvmsg", T.read),
		unix.SYS_RECVMMSG:        on("recvmmsg", T.read),
		unix.SYS_WRITE:           on("write", T.write),
		unix.SYS_WRITEV:          on("writev", T.write),
		unix.SYS_PWRITE64:        on("pwrite64", T.write),
		unix.SYS_PWRITEV:         on("pwritev", T.write),
		unix.SYS_PWRITEV2:        on("pwritev2", T.write),
		unix.SYS_SENDTO:          on("sendto", T.write),
		unix.SYS_SENDMSG:         on("sendmsg", T.write),
		unix.SYS_SENDMMSG:        on("sendmmsg", T.write),
		unix.SYS_SENDFILE:        on("sendfile", T.splice),
		unix.SYS_SPLICE:          on("splice", T.splice),
		unix.SYS_COPY_FILE_RANGE: on("copy_file_range", T.splice),

		// call_socket.go, call_options.go
		unix.SYS_SOCKET:      on("socket", T.socket),
		unix.SYS_BIND:        on("bind", T.bind),
		unix.SYS_LISTEN:      on("listen", T.listen),
		unix.SYS_CONNECT:     on("connect", T.connect),
		unix.SYS_ACCEPT:      on("accept", T.accept),
		unix.SYS_ACCEPT4:     on("accept4", T.accept),
		unix.SYS_GETSOCKNAME: on("getsockname", T.getsockname),
		unix.SYS_GETPEERNAME: on("getpeername", T.getpeername),
		unix.SYS_SETSOCKOPT:  on("setsockopt", T.setsockopt),
		unix.SYS_GETSOCKOPT:  on("getsockopt", T.getsockopt),
		unix.SYS_IOCTL:       {name: "ioctl", handler: T.ioctl, only: &argumentIs{1, stoppedIoctls}},

		// call_signal.go
		unix.SYS_KILL:              on("kill", T.kill),
		unix.SYS_TKILL:             on("tkill", T.kill),
		unix.SYS_TGKILL:            on("tgkill", T.kill),
		unix.SYS_RT_SIGQUEUEINFO:   on("rt_sigqueueinfo", T.kill),
		unix.SYS_RT_TGSIGQUEUEINFO: on("rt_tgsigqueueinfo", T.kill),
		unix.SYS_PIDFD_SEND_SIGNAL: on("pidfd_send_signal", T.kill),
		unix.SYS_PAUSE:             on("pause", T.pause),
		unix.SYS_RT_SIGSUSPEND:     on("rt_sigsuspend", T.sigsuspend),
		unix.SYS_RT_SIGTIMEDWAIT:   on("rt_sigtimedwait", T.sigtimedwait),
		unix.SYS_RT_SIGRETURN:      on("rt_sigreturn", T.sigreturn),
		unix.SYS_SIGNALFD:          on("signalfd", T.signalfd),
		unix.SYS_SIGNALFD4:         on("signalfd4", T.signalfd),

		// call_child.go, process.go
		unix.SYS_WAIT4:    on("wait4", T.wait4),
		unix.SYS_WAITID:   on("waitid", T.waitid),
		unix.SYS_EXECVE:   on("execve", T.exec),
		unix.SYS_EXECVEAT: on("execveat", T.exec),

		// call_names.go
		unix.SYS_OPEN:      quiet("open", T.open),
		unix.SYS_OPENAT:    quiet("openat", T.open),
		unix.SYS_CREAT:     quiet("creat", T.open),
		unix.SYS_MKDIR:     on("mkdir", creating(noFolder, 0)),
		unix.SYS_MKDIRAT:   on("mkdirat", creating(0, 1)),
		unix.SYS_MKNOD:     on("mknod", creating(noFolder, 0)),
		unix.SYS_MKNODAT:   on("mknodat", creating(0, 1)),
		unix.SYS_LINK:      on("link", creating(noFolder, 1)),
		unix.SYS_LINKAT:    on("linkat", creating(2, 3)),
		unix.SYS_SYMLINK:   on("symlink", creating(noFolder, 1)),
		unix.SYS_SYMLINKAT: on("symlinkat", creating(1, 2)),
		unix.SYS_UNLINK:    on("unlink", removing(noFolder, 0)),
		unix.SYS_RMDIR:     on("rmdir", removing(noFolder, 0)),
		unix.SYS_UNLINKAT:  on("unlinkat", removing(0, 1)),
		unix.SYS_RENAME:    on("rename", T.rename),
		unix.SYS_RENAMEAT:  on("renameat", T.rename),
		unix.SYS_RENAMEAT2: on("renameat2", T.rename),

		// call_data.go
		unix.SYS_TRUNCATE:  on("truncate", T.truncate),
		unix.SYS_FTRUNCATE: on("ftruncate", T.ftruncate),
		unix.SYS_FALLOCATE: on("fallocate", T.fallocate),
		unix.SYS_FSYNC:     on("fsync", T.fsync),
		unix.SYS_FDATASYNC: on("fdatasync", T.fsync),
		unix.SYS_MSYNC:     on("msync", T.msync),
		unix.SYS_SYNC:      on("sync", T.syncAll),
		unix.SYS_SYNCFS:    on("syncfs", T.syncAll),
		unix.SYS_CLOSE:     quiet("close", T.close),

		// call_stat.go
		unix.SYS_STAT:       quiet("stat", statInto(1)),
		unix.SYS_LSTAT:      quiet("lstat", statInto(1)),
		unix.SYS_FSTAT:      quiet("fstat", statInto(1)),
		unix.SYS_NEWFSTATAT: quiet("newfstatat", statInto(2)),
		unix.SYS_STATX:      quiet("statx", T.statx),
		unix.SYS_STATFS:     quiet("statfs", T.statfs),
		unix.SYS_FSTATFS:    quiet("fstatfs", T.statfs),
		unix.SYS_UTIMENSAT:  on("utimensat", T.utimensat),

		// call_system.go
		unix.SYS_GETRANDOM:         on("getrandom", T.getrandom),
		unix.SYS_SCHED_GETAFFINITY: on("sched_getaffinity", T.getaffinity),
		unix.SYS_SCHED_SETAFFINITY: on("sched_setaffinity", T.nothing),
		unix.SYS_GETCPU:            on("getcpu", T.getcpu),
		unix.SYS_GETRUSAGE:         on("getrusage", T.getrusage),
		unix.SYS_TIMES:             on("times", T.times),
		unix.SYS_SYSINFO:           on("sysinfo", T.sysinfo),
		HostCall:                   on("host", T.findHost),

		// Older kernels and containers lack these, so libraries do without them.
		unix.SYS_RSEQ:                    quiet("rseq", T.missing),
		unix.SYS_CLONE3:                  quiet("clone3", T.missing),
		unix.SYS_OPENAT2:                 on("openat2", T.refuse),
		unix.SYS_IO_URING_SETUP:          on("io_uring_setup", T.refuse),
		unix.SYS_IO_SETUP:                on("io_setup", T.refuse),
		unix.SYS_FUTEX_WAITV:             on("futex_waitv", T.refuse),
		unix.SYS_PERF_EVENT_OPEN:         on("perf_event_open", T.refuse),
		unix.SYS_USERFAULTFD:             on("userfaultfd", T.refuse),
		unix.SYS_BPF:                     on("bpf", T.refuse),
		unix.SYS_KEYCTL:                  on("keyctl", T.refuse),
		unix.SYS_NAME_TO_HANDLE_AT:       on("name_to_handle_at", T.refuse),
		unix.SYS_LANDLOCK_CREATE_RULESET: on("landlock_create_ruleset", T.refuse),

		// These are here only to be named in the error.
		unix.SYS_PTRACE:            on("ptrace", T.unsupported),
		unix.SYS_MSGSND:            on("msgsnd", T.unsupported),
		unix.SYS_MSGRCV:            on("msgrcv", T.unsupported),
		unix.SYS_MQ_OPEN:           on("mq_open", T.unsupported),
		unix.SYS_TEE:               on("tee", T.unsupported),
		unix.SYS_VMSPLICE:          on("vmsplice", T.unsupported),
		unix.SYS_FANOTIFY_INIT:     on("fanotify_init", T.unsupported),
		unix.SYS_PIDFD_GETFD:       on("pidfd_getfd", T.unsupported),
		unix.SYS_PROCESS_VM_READV:  on("process_vm_readv", T.unsupported),
		unix.SYS_PROCESS_VM_WRITEV: on("process_vm_writev", T.unsupported),
	}
}
