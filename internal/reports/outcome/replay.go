package outcome

// Replay says how a stored run's repetitions compare with it.
type Replay struct {
	Of    string `json:"replay_of"`
	Times int    `json:"times"`
	// Property is the one that the stored run broke first, if any. Reproduced counts
	// the repetitions that broke it too, or else those with the stored verdict.
	Property   string `json:"replayed_property,omitempty"`
	Reproduced int    `json:"reproduced"`
	// Identical is set for an exact run, and Difference if it is false.
	Identical  *bool       `json:"identical,omitempty"`
	Difference *Difference `json:"difference,omitempty"`
}

// Difference is the first line at which two histories differ. A side that has
// ended before it is empty.
type Difference struct {
	Line     int    `json:"line"`
	Stored   string `json:"stored"`
	Replayed string `json:"replayed"`
}
