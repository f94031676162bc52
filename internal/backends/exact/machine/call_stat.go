//go:build linux && amd64

package machine

import (
	"errors"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// What stat shows of a file. The kernel stamps files with the real time, and numbers devices,
// pipes and sockets by what else the real computer has done, so the supervisor replaces all that.

type fileID struct{ device, inode uint64 }

func idOf(stat *unix.Stat_t) fileID { return fileID{stat.Dev, stat.Ino} }

type files struct {
	// device is the machine's own file system. The others are those of /tmp, /dev/shm and memfd_create.
	device uint64
	others []uint64
	// began is the real time at the start. A later stamp is from this run.
	began int64
	// changed holds the date, by its host's clock, at which each file was last changed.
	changed map[fileID]time.Duration
	// devices and inodes number things in the order in which programs first saw them.
	devices map[uint64]uint64
	inodes  map[fileID]uint64
	// fifos counts the special files that programs have made. Until there is one, no open can wait.
	fifos int
}

func (s *files) open(dir string) func() error {
	return func() error {
		s.changed, s.devices, s.inodes = map[fileID]time.Duration{}, map[uint64]uint64{}, map[fileID]uint64{}
		var own, tmp, shm, memory unix.Stat_t
		fd, err := unix.MemfdCreate("", unix.MFD_CLOEXEC)
		if err != nil {
			return os.NewSyscallError("memfd_create", err)
		}
		defer closeNow(fd)
		err = errors.Join(unix.Stat(dir, &own), unix.Stat("/tmp", &tmp), unix.Fstat(fd, &memory))
		_ = unix.Stat("/dev/shm", &shm) // not every computer has it
		s.device, s.others, s.began = own.Dev, []uint64{tmp.Dev, shm.Dev, memory.Dev}, own.Ctim.Nano()
		return err
	}
}

// isPrivate reports whether a device's files exist for this run alone.
func (s *files) isPrivate(device uint64) bool {
	return device == s.device || slices.Contains(s.others, device)
}

// touch notes that the thread has changed a file.
func (t *thread) touch(id fileID) { t.machine().files.changed[id] = t.host().wall() }

// disguise changes a file's status into one that is the same in every run.
func (t *thread) disguise(stat *unix.Stat_t) {
	s, id := &t.machine().files, idOf(stat)
	// The machine's first files are a little older than began. A time that a program has set is kept.
	from, to := s.began, time.Now().Add(time.Second).UnixNano()
	if s.isPrivate(stat.Dev) {
		from -= int64(time.Minute)
	}
	isNew := stat.Ctim.Nano() >= from
	for _, stamp := range []*unix.Timespec{&stat.Mtim, &stat.Ctim} {
		if stamp.Nano() >= from && stamp.Nano() <= to {
			if _, known := s.changed[id]; !known {
				t.touch(id)
			}
			*stamp = unix.NsecToTimespec(int64(s.changed[id]))
		}
	}
	stat.Atim = stat.Mtim
	if kind := stat.Mode & unix.S_IFMT; stat.Dev != s.device && (isNew || kind == unix.S_IFSOCK || kind == unix.S_IFIFO) {
		stat.Ino = 1<<32 + numbered(s.inodes, id)
	}
	stat.Dev = unix.Mkdev(8, uint32(numbered(s.devices, stat.Dev)))
}

func numbered[K comparable](numbers map[K]uint64, key K) uint64 {
	if numbers[key] == 0 {
		numbers[key] = uint64(len(numbers) + 1)
	}
	return numbers[key]
}

func statInto(argument int) func(*thread) outcome {
	return func(t *thread) outcome {
		failed := t.perform()
		if failed == 0 {
			stat := load[unix.Stat_t](t, t.arg(argument))
			t.disguise(&stat)
			store(t, t.arg(argument), stat)
		}
		return result(failed)
	}
}

func (t *thread) statx() outcome {
	if failed := t.perform(); failed != 0 {
		return result(failed)
	}
	x := load[unix.Statx_t](t, t.arg(4))
	stat := unix.Stat_t{
		Dev: unix.Mkdev(x.Dev_major, x.Dev_minor), Ino: x.Ino, Mode: uint32(x.Mode),
		Mtim: unix.Timespec{Sec: x.Mtime.Sec, Nsec: int64(x.Mtime.Nsec)}, Ctim: unix.Timespec{Sec: x.Ctime.Sec, Nsec: int64(x.Ctime.Nsec)},
	}
	t.disguise(&stat)
	x.Dev_major, x.Dev_minor, x.Ino = unix.Major(stat.Dev), unix.Minor(stat.Dev), stat.Ino
	x.Mtime = unix.StatxTimestamp{Sec: stat.Mtim.Sec, Nsec: uint32(stat.Mtim.Nsec)}
	x.Ctime = unix.StatxTimestamp{Sec: stat.Ctim.Sec, Nsec: uint32(stat.Ctim.Nsec)}
	x.Atime, x.Btime, x.Mnt_id = x.Mtime, unix.StatxTimestamp{}, 0
	x.Mask &^= unix.STATX_BTIME | unix.STATX_MNT_ID | unix.STATX_MNT_ID_UNIQUE
	store(t, t.arg(4), x)
	return result(0)
}

// statfs shows every file system as large and mostly empty.
func (t *thread) statfs() outcome {
	const size, free, inodes = 64 << 30, 48 << 30, 1 << 22
	if failed := t.perform(); failed != 0 {
		return result(failed)
	}
	s := load[unix.Statfs_t](t, t.arg(1))
	if s.Fsid = (unix.Fsid{}); s.Blocks > 0 && s.Bsize > 0 {
		s.Blocks, s.Bfree, s.Bavail, s.Files, s.Ffree = uint64(size/s.Bsize), uint64(free/s.Bsize), uint64(free/s.Bsize), inodes, inodes
	}
	store(t, t.arg(1), s)
	return result(0)
}

func (t *thread) utimensat() outcome {
	if path := t.text(t.arg(1)); path != "" {
		if stat, found := t.statAt(t.intArg(0), path); found {
			t.touch(idOf(&stat))
		}
	} else if f := t.copyOf(t.intArg(0)); f != nil {
		t.touch(idOf(f.info()))
	}
	return pass
}
