package outcome

import (
	"time"

	"github.com/faultline/faultline/checkers"
)

// Campaign sums up many runs: summary.json, and the line that --json prints.
//
// Each Path in it is relative to the campaign's folder, with forward slashes, and
// suits a link. Each Dir is the same folder as seen from the working directory.
type Campaign struct {
	Format  int       `json:"format"`
	Version string    `json:"version"`
	Name    string    `json:"name"`
	Dir     string    `json:"dir"`
	Started time.Time `json:"started"`
	// Elapsed is the wall time of the runs in seconds; of a merge, its longest shard's.
	Elapsed float64 `json:"elapsed"`
	// Seeds is "A..B", or "A.." where only a budget ends the campaign.
	Seeds string `json:"seeds"`
	// LastSeed is the highest seed that was run.
	LastSeed uint64 `json:"last_seed"`
	// Shard is "I/N" for one piece of a campaign.
	Shard string `json:"shard,omitempty"`
	// Finished is false for a campaign that was stopped, or is still going.
	Finished bool `json:"finished"`
	// Verdict leaves out the failures that were listed as expected.
	Verdict checkers.Verdict `json:"verdict"`
	Reason  string           `json:"reason,omitempty"`
	Totals
	// Failures are the invalid runs whose folders were kept: up to Keep in each group.
	Failures []Failure `json:"failures"`
	Keep     int       `json:"keep"`
	// Groups come in the order new, known, expected, gone; within each, those of one subject stand together.
	Groups []Group `json:"groups"`
	// Undecided groups the runs that were unknown or ended in an error, by their reason.
	Undecided []Group `json:"undecided"`
	// Axes are the matrix's dimensions, and Cells its tests.
	Axes     []Axis   `json:"axes"`
	Cells    []Cell   `json:"cells"`
	Coverage Coverage `json:"coverage"`
	// Baseline names the campaign that this one was compared with, if any.
	Baseline string `json:"baseline,omitempty"`
	// Trend holds the chain of baselines, oldest first, and then this campaign.
	Trend    []Night  `json:"trend"`
	Warnings []string `json:"warnings,omitempty"`
}

// Totals are runs by their verdict. An error is a run that the harness could not finish.
type Totals struct {
	Runs    int `json:"runs"`
	Valid   int `json:"valid"`
	Invalid int `json:"invalid"`
	Unknown int `json:"unknown"`
	Errors  int `json:"errors"`
}

// Errored is the verdict, in a campaign, of a run that the harness could not finish.
const Errored checkers.Verdict = "error"

// Status sets a group against the baseline. Without one, every group is New.
type Status string

// The statuses.
const (
	New   Status = "new"
	Known Status = "known"
	// Gone is a group of the baseline whose seeds were run again, with no such failure.
	Gone Status = "gone"
)

// Group is the failures that share a system, a planted bug, a property, an anomaly and whether the assumptions held.
type Group struct {
	// ID is the same in every campaign, and is safe as a file name.
	ID       string           `json:"id"`
	Verdict  checkers.Verdict `json:"verdict"`
	System   string           `json:"system"`
	Property string           `json:"property,omitempty"`
	// Bug is the planted bug that was switched on, and Anomaly the kind of violation within the property.
	Bug     string `json:"bug,omitempty"`
	Anomaly string `json:"anomaly,omitempty"`
	Held    bool   `json:"assumptions_held"`
	// NoAssumptions says that the system states none, so Held says nothing.
	NoAssumptions bool `json:"no_assumptions,omitempty"`
	// Broken names the assumptions that broke in the group's first run.
	Broken []string `json:"broken,omitempty"`
	Status Status   `json:"status,omitempty"`
	// Expected says that the campaign lists this failure, and Note is the reason given there.
	Expected bool   `json:"expected,omitempty"`
	Note     string `json:"note,omitempty"`
	Count    int    `json:"count"`
	// Message is the first run's violation, or why it was not judged.
	Message string `json:"message"`
	// Tests are the labels of the cells in which it occurred.
	Tests []string `json:"tests"`
	// Shared holds the conditions that set its runs apart from the other runs of its tests, the most telling first.
	Shared []Condition `json:"shared_conditions,omitempty"`
	// Examples are its first runs, by seed. Those of a gone group are the baseline's.
	Examples []Failure `json:"examples"`
	Shrunk   *Shrunk   `json:"shrunk,omitempty"`
	// Repeat is the one command that brings it back.
	Repeat string `json:"repeat,omitempty"`
}

// Condition is something that seeds vary, such as "load=bursts", and how many runs had it.
type Condition struct {
	Name string `json:"name"`
	// Failures counts the group's runs that had it. Runs counts all that had it, among the Of runs of the group's tests.
	Failures int `json:"failures"`
	Runs     int `json:"runs"`
	Of       int `json:"of"`
}

// Subject names what the group's runs tested: the system, with any planted bug after a slash.
func (g Group) Subject() string {
	if g.Bug == "" {
		return g.System
	}
	return g.System + "/" + g.Bug
}

// Failure is one run of a group. Path and Dir are empty if its folder was not kept.
type Failure struct {
	Seed     uint64 `json:"seed"`
	Dir      string `json:"dir"`
	Path     string `json:"path,omitempty"`
	Property string `json:"property"`
	// Test is the label of its cell.
	Test string `json:"test"`
	// Varied says that its seed chose its conditions.
	Varied bool `json:"varied,omitempty"`
}

// Shrunk says how a failure was cut down: shrink.json in the smaller run's folder.
type Shrunk struct {
	Dir  string `json:"dir"`
	Path string `json:"path,omitempty"`
	// Message is the smaller run's violation.
	Message string `json:"message"`
	Before  Size   `json:"before"`
	After   Size   `json:"after"`
	// Attempts counts the runs that shrinking took.
	Attempts int `json:"attempts"`
	// The result failed in Reproduced of its Replays; an exact one in 1 of 1.
	Reproduced int  `json:"reproduced"`
	Replays    int  `json:"replays"`
	Exact      bool `json:"exact"`
	// Original is set if a failure from another backend was found again on exact, and shrunk there.
	Original *Transfer `json:"original,omitempty"`
	// NotExact says why that was not done, for a run that does not repeat exactly.
	NotExact string `json:"not_exact,omitempty"`
	// OutOfTime says that a larger budget might have made it smaller.
	OutOfTime bool `json:"out_of_time,omitempty"`
}

// Transfer says how often a test that was shrunk on exact fails on the backend that it came from.
type Transfer struct {
	Backend    string `json:"backend"`
	Reproduced int    `json:"reproduced"`
	Replays    int    `json:"replays"`
}

// Size measures a run. Seconds is the length of its load.
type Size struct {
	Lines   int     `json:"lines"`
	Ops     int     `json:"ops"`
	Faults  int     `json:"faults"`
	Nodes   int     `json:"nodes"`
	Clients int     `json:"clients"`
	Seconds float64 `json:"seconds"`
}

// Axis is one dimension of a matrix: "test", a setting such as "nodes", or a parameter.
type Axis struct {
	Name   string   `json:"name"`
	Values []string `json:"values"`
}

// Cell is one test of the matrix, over all its seeds.
type Cell struct {
	// Label is unique in the campaign, such as "quorum nodes=5".
	Label string `json:"label"`
	// Values holds its value on each axis, by the axis's name.
	Values map[string]string `json:"values"`
	// Path is its test file.
	Path string `json:"path"`
	Totals
	// Broken counts its runs that broke an assumption, and Bugs the invalid ones that did not.
	Broken   int      `json:"assumptions_broken"`
	Bugs     int      `json:"invalid_within_assumptions"`
	Coverage Coverage `json:"coverage"`
}

// Coverage says what some runs exercised.
type Coverage struct {
	Ops    int            `json:"ops"`
	OK     int            `json:"ok"`
	Faults int            `json:"faults"`
	ByKind map[string]int `json:"faults_by_kind"`
	// Unfired names the kinds that a cell asked for and that took effect in none of its runs.
	Unfired []string `json:"unfired,omitempty"`
	// Simulated and Real are the seconds that histories span, in virtual and in real time.
	Simulated float64 `json:"simulated_seconds"`
	Real      float64 `json:"real_seconds"`
}

// Night is one campaign in a trend.
type Night struct {
	Started time.Time `json:"started"`
	Totals
	// Groups holds each group's count by its ID.
	Groups map[string]int `json:"groups"`
}

// CampaignProgress is how far a campaign has come.
type CampaignProgress struct {
	Totals
	// Share is the part of the seeds or of the budget that is used up, from 0 to 1.
	Share   float64
	Elapsed time.Duration
	Groups  int
	// Shrinking counts the groups that are still to shrink, once the runs are over.
	Shrinking int
}
