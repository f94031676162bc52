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
	// Recovery is nil if the run ended before it was tested, or comes from a release that did not test it.
	Recovery *Recovery `json:"recovery,omitempty"`
	// Errors groups the operations that did not succeed, the commonest error first.
	Errors []ErrorGroup `json:"errors,omitempty"`
	// Repeat is the command that runs the same test with the same seed.
	Repeat string `json:"repeat,omitempty"`
}

// Recovery says whether the system served again after healing. Its times are in nanoseconds.
type Recovery struct {
	// Took is the time from healing until the last kind of operation to recover did, and Limit the time allowed.
	Took  time.Duration `json:"took"`
	Limit time.Duration `json:"limit"`
	// Failed names the kinds that never succeeded again. LastSuccess is when one of
	// them last did, in the history's time, or zero, and LastError why the last attempt did not.
	Failed      []string      `json:"failed,omitempty"`
	LastSuccess time.Duration `json:"last_success,omitempty"`
	LastError   string        `json:"last_error,omitempty"`
	// NoNode says that no node was running at the end.
	NoNode bool `json:"no_node,omitempty"`
}

// Unrecovered reports whether the system was tried after healing and did not serve.
func (r Run) Unrecovered() bool {
	return r.Recovery != nil && (len(r.Recovery.Failed) > 0 || r.Recovery.NoNode)
}

// ErrorGroup counts the operations whose errors differ at most in their numbers.
type ErrorGroup struct {
	// Error is the first of them.
	Error string `json:"error"`
	Count int    `json:"count"`
	// Type is "fail" or "info", and Fs are the operations' names.
	Type string   `json:"type"`
	Fs   []string `json:"fs"`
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
	// Planned counts the faults of the schedule.
	Planned int `json:"faults_planned"`
	// Effects is nil for a run from a release that did not measure them.
	*Effects
	// Unfired names the kinds, shapes and triggers that the test asked for and that never took effect.
	Unfired []string `json:"unfired,omitempty"`
	// Lines is the length of the history, and Seconds the time that it spans.
	Lines   int     `json:"lines"`
	Seconds float64 `json:"seconds"`
	// Messages counts what nodes sent to nodes and services.
	Messages      int     `json:"messages"`
	MessagesPerOp float64 `json:"msgs_per_op"`
	// ServiceMessages is the part of Messages that went to or came from a service, and NodeMessages the rest.
	ServiceMessages int `json:"service_messages"`
	NodeMessages    int `json:"node_messages"`
	// MissedTurns counts the turns that found no node to call.
	MissedTurns int `json:"missed_turns,omitempty"`
	// Availability is the share of the operations and missed turns that succeeded.
	Availability float64 `json:"availability"`
}

// Effects say what the faults that struck came up against.
type Effects struct {
	// OnLinks counts the faults that act on traffic, and Met those of them that met some.
	OnLinks int `json:"link_faults"`
	Met     int `json:"faults_met"`
	// Traffic counts the packets or messages that each of them met, by its id.
	Traffic map[int]int `json:"traffic_by_fault,omitempty"`
	// OnDisks counts the disk faults, and Touched those of them that did something to a file.
	OnDisks int `json:"disk_faults,omitempty"`
	Touched int `json:"disk_faults_touching,omitempty"`
	// Serving counts the faults that struck a system which was serving. ServingShare is
	// their share of all that struck, and nil without faults or without operations.
	Serving      int      `json:"faults_serving"`
	ServingShare *float64 `json:"serving_share,omitempty"`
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
