package clock

import (
	"os"
	"path/filepath"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/nemesis"
)

const pageBytes = 4096

// shared is the layout of the page, which the stub reads. A change is written to
// the idle slot and then published, so a reader never waits for the writer.
type shared struct {
	version uint64 // its lowest bit picks the slot
	slots   [2]setting
}

// A setting is a nemesis.Clock in nanoseconds.
type setting struct {
	start  int64 // the true time when it was set
	offset int64
	drift  int64 // with 32 bits after the point
	strobe int64
	period int64
}

type page struct {
	path   string
	memory []byte
}

func createPage(dir string) (*page, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	file, err := os.CreateTemp(dir, "clock-")
	if err != nil {
		return nil, err
	}
	defer file.Close()
	p := &page{path: file.Name()}
	// A program that changes to another user must still be able to read it.
	if err = file.Chmod(0o644); err == nil {
		_, err = file.Write(make([]byte, pageBytes))
	}
	if err == nil {
		p.memory, err = unix.Mmap(int(file.Fd()), 0, pageBytes, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	}
	if err != nil {
		os.Remove(p.path)
		return nil, err
	}
	return p, nil
}

// openPage maps another process's page, to read it.
func openPage(path string) (*page, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	memory, err := unix.Mmap(int(file.Fd()), 0, pageBytes, unix.PROT_READ, unix.MAP_SHARED)
	return &page{path: path, memory: memory}, err
}

// get returns the clock, and the true time when it was set.
func (p *page) get() (nemesis.Clock, time.Time) {
	s := (*shared)(unsafe.Pointer(&p.memory[0]))
	for {
		version := atomic.LoadUint64(&s.version)
		now := s.slots[version&1]
		if version == atomic.LoadUint64(&s.version) {
			return nemesis.Clock{
				Offset: time.Duration(now.offset), Drift: float64(now.drift) / (1 << 32),
				Strobe: time.Duration(now.strobe), Period: time.Duration(now.period),
			}, time.Unix(0, now.start)
		}
	}
}

func (p *page) set(clock nemesis.Clock, now time.Time) {
	s := (*shared)(unsafe.Pointer(&p.memory[0]))
	next := s.version + 1
	s.slots[next&1] = setting{
		start:  now.UnixNano(),
		offset: int64(clock.Offset),
		drift:  int64(clock.Drift * (1 << 32)),
		strobe: int64(clock.Strobe),
		period: int64(clock.Period),
	}
	atomic.StoreUint64(&s.version, next)
}

func (p *page) close() {
	_ = unix.Munmap(p.memory)
	os.Remove(p.path)
}
