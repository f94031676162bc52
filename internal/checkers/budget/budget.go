// Package budget limits the time and memory of a check, and carries its progress.
package budget

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/metrics"
	"sync"
	"time"

	"github.com/dustin/go-humanize"
)

const memoryPollInterval = 10 * time.Millisecond

// Limits bound one check. A zero field is no bound.
type Limits struct {
	Time time.Duration
	// MemoryBytes bounds the heap of the whole process.
	MemoryBytes uint64
}

// Exhausted is the cause of a context that ended because a limit was reached.
type Exhausted struct {
	// What names the limit, as in "the time limit of 10s".
	What string
	// Flag raises it.
	Flag string
}

func (e *Exhausted) Error() string { return e.What + " was reached" }

type limitsKey struct{}

// Apply returns a context that ends when a limit is reached.
func (l Limits) Apply(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(context.WithValue(ctx, limitsKey{}, l))
	if l.MemoryBytes > 0 {
		go l.watchMemory(ctx, cancel)
	}
	if l.Time <= 0 {
		return ctx, func() { cancel(nil) }
	}
	timed, stop := context.WithTimeoutCause(ctx, l.Time, &Exhausted{"the time limit of " + l.Time.String(), "--timeout"})
	return timed, func() { stop(); cancel(nil) }
}

func (l Limits) watchMemory(ctx context.Context, cancel context.CancelCauseFunc) {
	ticker := time.NewTicker(memoryPollInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			if err := l.reserve(0); err != nil {
				cancel(err)
			}
		}
	}
}

// Reserve returns an *Exhausted if so many more bytes would not fit. It guards
// single allocations that are too large to notice afterwards.
func Reserve(ctx context.Context, bytes uint64) error {
	limits, _ := ctx.Value(limitsKey{}).(Limits)
	return limits.reserve(bytes)
}

func (l Limits) reserve(bytes uint64) error {
	if l.MemoryBytes == 0 || heapBytes()+bytes <= l.MemoryBytes {
		return nil
	}
	if runtime.GC(); heapBytes()+bytes <= l.MemoryBytes {
		return nil
	}
	return &Exhausted{"the memory limit of " + humanize.IBytes(l.MemoryBytes), "--max-memory"}
}

func heapBytes() uint64 {
	sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

// Explain words the reason for an unknown verdict: what cut the check short,
// where (such as "while reading line 7"), and what would help.
func Explain(cause error, where string) string {
	var exhausted *Exhausted
	switch {
	case errors.As(cause, &exhausted):
		return fmt.Sprintf("%v %s; raise %s", exhausted, where, exhausted.Flag)
	case errors.Is(cause, context.DeadlineExceeded):
		return "time ran out " + where
	case errors.Is(cause, context.Canceled):
		return "the check was interrupted " + where
	}
	return fmt.Sprintf("the check stopped %s: %v", where, cause)
}

// Progress hears that done of total units of a stage are finished. Total is
// zero if it is not known. It is called often, from several goroutines.
type Progress func(stage string, done, total int64)

// Tracker keeps the latest progress for a display. The zero value is ready.
type Tracker struct {
	mutex sync.Mutex
	stage string
	share float64
	began time.Time
}

// Report is a Progress.
func (t *Tracker) Report(stage string, done, total int64) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if t.stage, t.share = stage, 0; total > 0 {
		t.share = float64(done) / float64(total)
	}
	if t.began.IsZero() {
		t.began = time.Now()
	}
}

// Read returns the stage, how much of it is done, and the whole seconds since the first report.
func (t *Tracker) Read() (stage string, share float64, elapsed time.Duration) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	return t.stage, t.share, time.Since(t.began).Truncate(time.Second)
}

type progressKey struct{}

// WithProgress returns a context whose checks report to progress.
func WithProgress(ctx context.Context, progress Progress) context.Context {
	return context.WithValue(ctx, progressKey{}, progress)
}

// ProgressOf returns the context's Progress, which is never nil.
func ProgressOf(ctx context.Context) Progress {
	if progress, ok := ctx.Value(progressKey{}).(Progress); ok {
		return progress
	}
	return func(string, int64, int64) {}
}
