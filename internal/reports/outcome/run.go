// Package outcome holds the plain values that describe finished work. The harness
// fills and stores them, and reports show them.
package outcome

import (
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/nemesis"
)

// Format is the version of the stored formats.
const Format = 1

// Run is a judged run: result.json, and the line that --json prints.
type Run struct {
	Format  int    `json:"format"`
	Version string `json:"version"`
	Name    string `json:"name"`
	// System is the built-in system, or else the test's name.
	System   string `json:"system"`
	Bug      string `json:"bug,omitempty"`
	Workload string `json:"workload"`
	Model    string `json:"model"`
	Backend  string `json:"backend"`
	Seed     uint64 `json:"seed"`
	// Dir is the run's folder, or empty if none was kept.
	Dir     string    `json:"dir"`
	Started time.Time `json:"started"`
	// Exact says that the seed repeats the history byte for byte.
	Exact bool `json:"exact"`
	// Interrupted says that the run was stopped before its time.
	Interrupted bool `json:"interrupted,omitempty"`
	checkers.Result
	Stats Stats `json:"stats"`
	// Repeat is the command that runs the same test with the same seed.
	Repeat string `json:"repeat,omitempty"`
}

// Broken returns the names of the assumptions that did not hold.
func (r Run) Broken() []string {
	var names []string
	for _, a := range r.Assumptions {
		if !a.Held {
			names = append(names, a.Name)
		}
	}
	return names
}

// Property returns the property of the first violation, or "".
func (r Run) Property() string {
	if len(r.Violations) == 0 {
		return ""
	}
	return r.Violations[0].Property
}

// Counts are operations by outcome. One that never completed counts as Info.
type Counts struct {
	Ops  int `json:"ops"`
	OK   int `json:"ok"`
	Fail int `json:"fail"`
	Info int `json:"info"`
}

// Stats say what a run covered.
type Stats struct {
	Counts
	ByF map[string]Counts `json:"by_f"`
	// Faults counts the faults that took effect, and ByKind splits that count.
	Faults int            `json:"faults"`
	ByKind map[string]int `json:"faults_by_kind"`
	// Unfired names the kinds that the test asked for and that never took effect.
	Unfired []string `json:"unfired,omitempty"`
	// Lines is the length of the history, and Seconds the time that it spans.
	Lines   int     `json:"lines"`
	Seconds float64 `json:"seconds"`
	// Messages counts what nodes sent to nodes and services.
	Messages      int     `json:"messages"`
	MessagesPerOp float64 `json:"msgs_per_op"`
	// Availability is the share of operations that succeeded.
	Availability float64 `json:"availability"`
}

// Message is one line of messages.jsonl, which holds the messages of a failed
// simulated run around its first violation.
type Message struct {
	From string `json:"from"`
	To   string `json:"to"`
	Type string `json:"type"`
	// Body is the message as JSON text, cut short if it is long.
	Body string        `json:"body"`
	Sent time.Duration `json:"sent"`
	// Received is history.NoTime for a message that never arrived.
	Received time.Duration `json:"received"`
}

// Evidence is all that a run folder holds for a report.
type Evidence struct {
	Run      Run
	History  []history.Op
	Messages []Message
	// Logs holds the path of each node's log. A line there is the time in seconds,
	// a space and the node's text.
	Logs map[string]string
	// Test is the text of test.yaml.
	Test string
}

// Progress is how far a run has come.
type Progress struct {
	Phase           string
	Elapsed         time.Duration
	Ops, OK, Faults int
}

// FaultLine is the value of a nemesis line.
type FaultLine = nemesis.Line

// Package events defines these.
const Start, Crash, Left, Begin, Measured = events.Start, events.Crash, events.Left, events.Begin, events.Measured
