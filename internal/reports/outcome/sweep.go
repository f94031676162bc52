package outcome

// Sweep is a campaign over one or two parameters: sweep.json, and the line that
// --json prints. Its Axes are the parameters, and its Cells the points.
type Sweep struct {
	Campaign
	// Unit is that of every X and Bound: "ms" for durations, and otherwise empty.
	Unit string `json:"unit,omitempty"`
	// Numeric says that the first parameter's values are numbers or durations, in
	// ascending order. If not, X is a point's position, from 0.
	Numeric bool `json:"numeric"`
	// Confidence is the level of the intervals, such as 0.95.
	Confidence float64 `json:"confidence"`
	// Series holds a curve over the first parameter for each value of the second.
	Series []Series `json:"series"`
}

// Series is the share of failing runs along the first parameter.
type Series struct {
	// Label is "NAME=VALUE" of the second parameter, or empty if there is none.
	Label  string  `json:"label"`
	Points []Point `json:"points"`
	// Bound is the value of the parameter at which the system's promise ends, if it has one.
	Bound *float64 `json:"bound"`
	// BreaksAt is the first failing value as seen from the safe end, and SafeAt the
	// value before it. Either is empty if there is no such value.
	BreaksAt string `json:"breaks_at"`
	SafeAt   string `json:"safe_at"`
}

// Point is the runs at one value.
type Point struct {
	Value string  `json:"value"`
	X     float64 `json:"x"`
	Totals
	// Broken counts the runs that broke an assumption, and Bugs the invalid ones that did not.
	Broken int `json:"assumptions_broken"`
	Bugs   int `json:"invalid_within_assumptions"`
	// Share is Invalid over the runs that were judged, valid or invalid, and Low and
	// High are its Wilson interval. With none judged they are 0, 0 and 1.
	Share float64 `json:"share"`
	Low   float64 `json:"low"`
	High  float64 `json:"high"`
}
