package campaign

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/text"
)

// How long a stopped run gets to be judged, and on real hosts to take its cluster down.
const (
	exactGrace = 2 * time.Second
	realGrace  = 45 * time.Second
)

// worker is the campaign's end of a process that runs Serve. It starts one when it needs one.
type worker struct {
	command, env []string

	process   *exec.Cmd
	tasks     io.WriteCloser
	replies   *json.Decoder
	complaint head
}

func (w *worker) start() error {
	process := exec.Command(w.command[0], w.command[1:]...)
	// The user's own settings come last, and win.
	process.Env, process.Stderr, process.WaitDelay = slices.Concat(w.env, os.Environ()), &w.complaint, time.Second
	tasks, inErr := process.StdinPipe()
	replies, outErr := process.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return err
	}
	if err := process.Start(); err != nil {
		return fmt.Errorf("starting a worker: %w", err)
	}
	w.process, w.tasks, w.replies = process, tasks, json.NewDecoder(replies)
	return nil
}

// stop ends the process, if there is one, and returns how it went.
func (w *worker) stop(grace time.Duration) error {
	if w.process == nil {
		return nil
	}
	process := w.process
	w.process = nil
	w.tasks.Close()
	defer time.AfterFunc(grace, func() { _ = process.Process.Kill() }).Stop()
	return process.Wait()
}

// do returns an error only if the campaign cannot go on. A worker that dies gets
// a second try, since it may have been killed from outside.
func (w *worker) do(ctx context.Context, t task, patience time.Duration) (entry, error) {
	e, died, err := w.try(ctx, t, patience)
	if died {
		e, _, err = w.try(ctx, t, patience)
	}
	return e, err
}

func (w *worker) try(ctx context.Context, t task, patience time.Duration) (e entry, died bool, err error) {
	if w.process == nil {
		if err := w.start(); err != nil {
			return e, false, err
		}
	}
	w.complaint.take()
	var r reply
	answered, tasks, replies := make(chan error, 1), w.tasks, w.replies
	go func() {
		err := json.NewEncoder(tasks).Encode(t)
		if err == nil {
			err = replies.Decode(&r)
		}
		answered <- err
	}()
	overdue := time.NewTimer(patience)
	defer overdue.Stop()
	select {
	case <-ctx.Done():
		_ = w.stop(t.Grace + exactGrace)
		return e, false, ctx.Err()
	case <-overdue.C:
		_ = w.stop(0)
		return entry{job: t.job, Verdict: checkers.Unknown, Message: overLimit(t.Limit)}, false, nil
	case err = <-answered:
	}
	if err != nil {
		message := fmt.Sprintf("the run crashed its worker (%v)\n%s", w.stop(exactGrace), w.complaint.take())
		return entry{job: t.job, Verdict: outcome.Errored, Message: text.Shorten(strings.TrimSpace(message), maxMessageBytes)}, true, ctx.Err()
	}
	if r.Spoiled {
		_ = w.stop(exactGrace)
	}
	if r.Full != "" {
		return e, false, fullError(r.Full)
	}
	return r.Entry, false, nil
}

// fullError is a worker's report of a full disk.
type fullError string

func (e fullError) Error() string { return string(e) }

// head keeps the start of what is written, which is where a crash says its cause.
type head struct {
	lock sync.Mutex
	data []byte
}

func (h *head) Write(data []byte) (int, error) {
	h.lock.Lock()
	defer h.lock.Unlock()
	h.data = append(h.data, data[:min(len(data), maxMessageBytes-len(h.data))]...)
	return len(data), nil
}

func (h *head) take() string {
	h.lock.Lock()
	defer h.lock.Unlock()
	taken := string(h.data)
	h.data = h.data[:0]
	return taken
}
