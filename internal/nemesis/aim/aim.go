// Package aim times a crash. It waits until one of a node's threads is about to write,
// sync or rename a data file, or has just done so, and holds that thread while the others
// go on. Then it freezes them all, so that the kill which follows finds them as they were.
//
// For example, a server's first thread is about to write an update to its log, and is held
// for 5 ms. A second thread acknowledges the update meanwhile. The node is frozen and
// killed, and the update is lost. A real crash can do the same, as any thread may be
// descheduled for that long; it only does so rarely.
//
// An aim grows less choosy as its patience runs out. At first its draw picks among the
// next few fitting calls. After half of the time it takes the first one, and in the last
// quarter any write, sync or rename, since a node may never make the call that was asked for.
//
// Nothing is traced until an aim is due. Then every thread stops at every system call,
// until the moment comes. The tracer is the clock fault's if the node has one, and else
// this same binary, run again under another name.
package aim

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/text"
)

// Request is an aim at one node.
type Request struct {
	nemesis.Aim
	// Own and Others are the folders whose files count. The paths of Own, such as the
	// data folder's, differ in every run, so a result names their files without them.
	Own, Others []string
	// Processes are the node's. Only a tracer that does not follow them yet needs them.
	Processes []int
}

// Result says what an aim hit, or why it missed.
type Result struct {
	// Moment differs from the aim's if the node made no such call, but made another.
	Moment nemesis.Moment
	File   string
	Miss   string
}

// Describe returns words that follow "n1 killed".
func (r Result) Describe(aim nemesis.Aim) string {
	if r.Miss != "" {
		return fmt.Sprintf("at no chosen moment, since its aim (%s) missed: %s", aim.Moment, r.Miss)
	}
	action, after := split(r.Moment)
	what := "was about to " + string(action)
	if after {
		what = "had " + action.done()
	}
	when := "just as"
	if aim.Hold > 0 {
		when = aim.Hold.String() + " after"
	}
	words := fmt.Sprintf("%s it %s %s", when, what, text.Printable(r.File))
	if wanted, _ := split(aim.Moment); wanted != action {
		words += fmt.Sprintf(" (no %s came in time)", wanted)
	}
	return words
}

// Encode returns the result as one line, without its end.
func (r Result) Encode() string {
	line, _ := json.Marshal(r) // strings always can be
	return string(line)
}

// Decode undoes Encode. Anything else that a tracer has printed is the reason for a miss.
func Decode(line string) Result {
	var r Result
	if json.Unmarshal([]byte(line), &r) != nil {
		return Result{Miss: cmp.Or(strings.TrimSpace(line), "the tracer ended")}
	}
	return r
}

// An action is what a system call does to a file.
type action string

const (
	writing  action = "write"
	syncing  action = "sync"
	renaming action = "rename"
)

func (a action) done() string {
	return map[action]string{writing: "written", syncing: "synced", renaming: "renamed"}[a]
}

func join(a action, after bool) nemesis.Moment {
	if after {
		return nemesis.Moment("after-" + a)
	}
	return nemesis.Moment("before-" + a)
}

func split(moment nemesis.Moment) (a action, after bool) {
	when, what, _ := strings.Cut(string(moment), "-")
	return action(what), when == "after"
}
