package aim

import (
	"fmt"
	"time"

	"github.com/faultline/faultline/internal/nemesis/tracer"
)

type phase int

const (
	watching phase = iota // every thread stops at every system call
	holding               // one thread is held, and the others run at full speed
	frozen                // every thread is held
)

// A watcher is one aim in progress. The loop's thread owns it.
type watcher struct {
	loop    *tracer.Loop
	actions []action
	after   bool
	folders folders
	choice  Choice
	phase   phase
	// found takes the first result.
	found chan Result
}

// Await waits for the aim's moment and its hold. After a hit, the loop's threads
// stay frozen until they are killed. After a miss they run on.
func Await(loop *tracer.Loop, request Request) Result {
	wanted, after := split(request.Moment)
	w := &watcher{
		loop: loop, actions: []action{wanted}, after: after, folders: folders{resolve(request.Own), resolve(request.Others)},
		choice: NewChoice(request.Draw), found: make(chan Result, 1),
	}
	loop.Do(func() {
		loop.Observe(w)
		loop.InterruptAll()
		w.Gone(0)
	})
	at := func(wait time.Duration, task func()) *time.Timer {
		return time.AfterFunc(wait, func() { loop.Do(task) })
	}
	defer at(request.Patience/2, func() { w.choice = Choice{} }).Stop()
	defer at(request.Patience*3/4, func() { w.actions = []action{wanted, writing, syncing, renaming} }).Stop()
	defer at(request.Patience, func() {
		w.miss(fmt.Sprintf("it did not %s a data file within %v", wanted, request.Patience))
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
	for _, action := range w.actions {
		if file, inside := w.folders.firstInside(filesOf(stop, action)); inside && w.choice.Takes(file) {
			w.phase = holding
			w.found <- Result{Moment: join(action, w.after), File: file}
			return tracer.Hold
		}
	}
	return tracer.Step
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
