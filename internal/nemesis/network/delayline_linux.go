package network

import (
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/google/btree"
	"golang.org/x/sys/unix"
)

// A delayLine runs actions when they are due, and those due together in the
// order given. It sleeps on a timerfd, because Go's timers round up to a millisecond.
type delayLine struct {
	timer   *os.File
	timerFD int
	done    chan struct{}

	mu      sync.Mutex
	closed  bool
	count   uint64
	waiting *btree.BTreeG[timed]
}

type timed struct {
	due    time.Time
	serial uint64
	action func()
}

func newDelayLine() (*delayLine, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("cannot make a timer: %w", err)
	}
	d := &delayLine{timer: os.NewFile(uintptr(fd), "timer"), timerFD: fd, done: make(chan struct{})}
	d.waiting = btree.NewG(32, func(a, b timed) bool {
		order := a.due.Compare(b.due)
		return order < 0 || order == 0 && a.serial < b.serial
	})
	go d.run()
	return d, nil
}

func (d *delayLine) at(due time.Time, action func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.count++
	d.waiting.ReplaceOrInsert(timed{due, d.count, action})
	if first, _ := d.waiting.Min(); first.serial == d.count {
		d.arm(due)
	}
}

func (d *delayLine) arm(due time.Time) {
	if !d.closed {
		wait := max(time.Until(due), 1) // zero would disarm the timer
		_ = unix.TimerfdSettime(d.timerFD, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(wait))}, nil)
	}
}

func (d *delayLine) run() {
	defer close(d.done)
	var expirations [8]byte
	for {
		if _, err := d.timer.Read(expirations[:]); err != nil {
			return
		}
		for action := d.next(); action != nil; action = d.next() {
			action()
		}
	}
}

// next takes the first action if it is due, and else sets the timer for it.
func (d *delayLine) next() func() {
	d.mu.Lock()
	defer d.mu.Unlock()
	first, ok := d.waiting.Min()
	if !ok || d.closed {
		return nil
	}
	if time.Now().Before(first.due) {
		d.arm(first.due)
		return nil
	}
	d.waiting.DeleteMin()
	return first.action
}

func (d *delayLine) close() {
	d.mu.Lock()
	d.closed = true
	d.mu.Unlock()
	d.timer.Close()
	<-d.done
}
