package nemesis

import (
	"math/rand/v2"
	"time"

	"github.com/faultline/faultline/internal/params"
)

// Profile holds what a system assumes of its world. The planner goes right up to
// these bounds unless the test asks for more, and every run measures them. The
// zero value is an asynchronous system that assumes nothing.
type Profile struct {
	// Delay bounds a message's time in flight, and Skew the difference between two clocks.
	Delay, Skew time.Duration
	// Lossless says that no message between running nodes is lost.
	Lossless bool
	// ChurnBound is the share of the nodes replaced each second that no
	// ChurnWindow may reach.
	ChurnBound  float64
	ChurnWindow time.Duration

	// ChurnRate is the hardest default churn, as a share of the nodes each second.
	ChurnRate float64
	// Departures are the ways in which churn takes nodes away; by default, both.
	Departures []Departure
	// CrashForever says that crashed nodes never restart. The planner then spares
	// at least Survivors of them, and always one.
	CrashForever bool
	Survivors    int
	// Downtime, if set, is the least time for which a crashed node stays down, and
	// the time after which a node that halted itself is restarted.
	Downtime time.Duration

	// Planners replace the standard planner for some kinds.
	Planners map[Kind]Planner
}

// Planner plans the faults of one kind. It returns at least one.
type Planner func(Planning) []Fault

// Planning is all that a planner may depend on.
type Planning struct {
	// Rand is a stream for this kind alone.
	Rand *rand.Rand
	// Nodes are the founders, n1 and up. Newcomers continue the numbering; see NodeName.
	Nodes    []string
	Duration time.Duration
	// Kinds are all the kinds in the run.
	Kinds []Kind
	// Custom are the kinds that the test defines.
	Custom  Table
	Profile Profile
	// Params holds every parameter of the test. A fault's own override what the
	// system's assumptions allow, so they are also how a test goes beyond those.
	Params params.Values
	// Real says that the machine adds its own delays, which need room under the bounds.
	Real bool
	// HasLeader says that the system can name its leader.
	HasLeader bool
	// Aims says that the nodes are a user's processes, whose crashes can be aimed.
	Aims bool
	// Waits says that the system may need many seconds to serve again after a fault.
	Waits bool
}

// generalParams belong to no one kind.
var generalParams = []params.Spec{
	{Name: "fault-interval", Kind: params.Duration, Min: 0.001, Doc: "the mean length of a fault and of the calm after it; by default it follows the run's length"},
	everyShape, TriggersParam, TriggerLogParam,
	{Name: "latency", Kind: params.Duration, Max: 3600, Doc: "the mean delay between nodes when no fault is on"},
	{Name: "latency-dist", Kind: params.Choice, Choices: []string{"constant", "uniform", "exponential"}, Doc: "how that latency varies; constant by default"},
}
