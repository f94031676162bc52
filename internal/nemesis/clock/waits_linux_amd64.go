package clock

import (
	"encoding/binary"
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nemesis/tracer"
)

// A translator turns the deadlines that threads give the kernel from the skewed clock to the true one.
type translator struct {
	loop  *tracer.Loop
	page  *page
	calls []timedCall
	// waiting holds the threads that are inside a timed call.
	waiting map[int]wait
}

type wait struct {
	call timedCall
	// pointer is the argument as the program gave it.
	pointer uint64
	// problem is why the deadline could not be translated.
	problem error
}

// Stopped implements tracer.Observer.
func (t *translator) Stopped(stop *tracer.Stop) tracer.Next {
	if w, ended := t.waiting[stop.Thread]; ended {
		delete(t.waiting, stop.Thread)
		w.finish(stop)
		return tracer.Run
	}
	index := int(stop.Message) - filterTag
	if stop.Kind != tracer.Filtered || index < 0 || index >= len(t.calls) {
		return tracer.Run
	}
	w := wait{call: t.calls[index], pointer: *stop.Argument(t.calls[index].pointer)}
	w.problem = t.translate(stop, w)
	t.waiting[stop.Thread] = w
	return tracer.Step
}

// Gone implements tracer.Observer.
func (t *translator) Gone(thread int) { delete(t.waiting, thread) }

// clockChanged has each waiting thread make its call again, to be translated anew.
func (t *translator) clockChanged() {
	for thread := range t.waiting {
		t.loop.Interrupt(thread)
	}
}

// translate points the call at a corrected copy of its time. The original may be
// read-only, or in use by other threads.
func (t *translator) translate(stop *tracer.Stop, w wait) error {
	clock, start := t.page.get()
	if clock == (nemesis.Clock{}) {
		return nil
	}
	const timespecBytes = 16
	value := make([]byte, timespecBytes)
	if w.call.timerClock != nil {
		if id, known := w.call.timerClock(stop.Thread, *stop.Argument(0)); !known || !isWallClock(id) {
			return nil
		}
		value = make([]byte, 2*timespecBytes)
	}
	if _, err := unix.PtracePeekData(stop.Thread, uintptr(w.pointer), value); err != nil {
		return err
	}
	timespec := value[len(value)-timespecBytes:]
	seconds, nanoseconds := binary.LittleEndian.Uint64(timespec), binary.LittleEndian.Uint64(timespec[8:])
	// The kernel refuses an invalid time, takes zero to disarm a timer, and never reaches a far one.
	if nanoseconds >= uint64(time.Second) || seconds >= uint64(never/time.Second) || seconds|nanoseconds == 0 {
		return nil
	}
	deadline := time.Unix(int64(seconds), int64(nanoseconds))
	due := max(1, start.Add(whenShows(clock, time.Since(start), deadline.Sub(start))).UnixNano())
	binary.LittleEndian.PutUint64(timespec, uint64(due/int64(time.Second)))
	binary.LittleEndian.PutUint64(timespec[8:], uint64(due%int64(time.Second)))

	const redZone = 128 // below that, the stack is free
	scratch := (stop.Registers.Rsp - redZone - uint64(len(value))) &^ 7
	if _, err := unix.PtracePokeData(stop.Thread, uintptr(scratch), value); err != nil {
		return err
	}
	*stop.Argument(w.call.pointer) = scratch
	return stop.Save()
}

// finish restores the argument, since programs rely on a system call to keep it.
func (w wait) finish(stop *tracer.Stop) {
	if w.problem != nil && stop.Result() != -int64(unix.EFAULT) { // a bad pointer is the program's own affair
		complain(stop, fmt.Errorf("cannot reach a deadline in its memory, which may need CAP_SYS_PTRACE: %w", w.problem))
	}
	*stop.Argument(w.call.pointer) = w.pointer
	if stop.Result() == tracer.RestartRest {
		stop.SetResult(tracer.RestartCall) // or the kernel would go on with the old translation
	}
	_ = stop.Save() // it fails only if the thread has been killed
}

func isWallClock(id int) bool {
	return id == unix.CLOCK_REALTIME || id == unix.CLOCK_REALTIME_ALARM || id == unix.CLOCK_TAI
}

func timerfdClock(thread int, descriptor uint64) (int, bool) {
	info, _ := os.ReadFile(fmt.Sprintf("/proc/%d/fdinfo/%d", thread, int32(descriptor)))
	return numberAfter(string(info), "\nclockid:")
}

func posixTimerClock(thread int, id uint64) (int, bool) {
	timers, _ := os.ReadFile(fmt.Sprintf("/proc/%d/timers", thread))
	_, timer, _ := strings.Cut("\n"+string(timers), fmt.Sprintf("\nID: %d\n", int32(id)))
	return numberAfter(timer, "\nClockID:")
}

// numberAfter reads a field of a file in /proc.
func numberAfter(text, label string) (number int, found bool) {
	_, rest, _ := strings.Cut(text, label)
	_, err := fmt.Sscan(rest, &number)
	return number, err == nil
}
