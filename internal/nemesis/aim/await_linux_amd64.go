package aim

import (
	"fmt"
	"time"

	"github.com/faultline/faultline/internal/nemesis/tracer"
)

// choices is among how many of the next fitting calls the aim's draw picks one. Always
// taking the first would never reach the later steps of a save that has several.
const choices = 4

type phase int

const (
	watching phase = iota // every thread stops at every system call
	holding               // one thread is held, and the others run at full speed
	frozen                // every thread is held
)

// A watcher is one aim in progress. The loop's thread owns it.
type watcher struct {
	loop    *tracer.Loop
	action  action
	after   bool
	folders folders
	// skips is how many fitting calls are still to be let by.
	skips int
	phase phase
	// found takes the first result.
	found chan Result
}

// Await waits for the aim's moment and its hold. After a hit, the loop's threads
// stay frozen until they are killed. After a miss they run on.
func Await(loop *tracer.Loop, request Request) Result {
	w := &watcher{loop: loop, folders: resolve(request.Folders), skips: int(request.Draw % choices), found: make(chan Result, 1)}
	w.action, w.after = split(request.Moment)
	loop.Do(func() {
		loop.Observe(w)
		loop.InterruptAll()
		w.Gone(0)
	})
	// A node that seldom saves must not be missed for being choosy.
	defer time.AfterFunc(request.Patience/2, func() { loop.Do(func() { w.skips = 0 }) }).Stop()
	defer time.AfterFunc(request.Patience, func() {
		loop.Do(func() { w.miss(fmt.Sprintf("it did not %s a data file within %v", w.action, request.Patience)) })
	}).Stop()
	result := <-w.found
	if result.Miss == "" {
		time.Sleep(request.Hold)
		loop.Do(w.freeze)
	}
	return result
}

// Stopped implements tracer.Observer.
func (w *watcher) Stopped(stop *tracer.Stop) tracer.Next {
	switch w.phase {
	case holding:
		return tracer.Run
	case frozen:
		return tracer.Hold
	}
	due := stop.Kind == tracer.CallEntry
	if w.after {
		due = stop.Kind == tracer.CallExit && stop.Result() >= 0
	}
	if !due || !stop.Is64Bit() {
		return tracer.Step
	}
	file, fits := w.folders.firstInside(filesOf(stop, w.action))
	if !fits {
		return tracer.Step
	}
	if w.skips > 0 {
		w.skips--
		return tracer.Step
	}
	w.phase = holding
	w.found <- Result{File: file}
	return tracer.Hold
}

// Gone implements tracer.Observer. The watcher leaves with the last thread, since the
// clock's loop goes on to follow the node's next life.
func (w *watcher) Gone(int) {
	if w.loop.Idle() {
		w.miss("its processes had ended")
		w.loop.Forget(w)
	}
}

func (w *watcher) miss(why string) {
	if w.phase == watching {
		w.phase = holding
		w.loop.Forget(w)
		w.found <- Result{Miss: why}
	}
}

func (w *watcher) freeze() {
	w.phase = frozen
	w.loop.InterruptAll()
}
