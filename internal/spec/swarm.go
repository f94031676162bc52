package spec

import (
	"slices"
	"strings"

	"github.com/faultline/faultline/internal/text"
)

// Condition is something about a run that its seed may choose.
type Condition string

// The conditions.
const (
	VaryLoad   Condition = "load"
	VaryMix    Condition = "mix"
	VaryKeys   Condition = "keys"
	VaryPace   Condition = "pace"
	VaryFaults Condition = "faults"
)

// Swarm holds the conditions that the seed chooses, where the test leaves them open.
// Nil means none in a single run, and all in a campaign; empty means none in both.
type Swarm []Condition

// FullSwarm returns every condition.
func FullSwarm() Swarm { return Swarm{VaryLoad, VaryMix, VaryKeys, VaryPace, VaryFaults} }

// IsZero keeps an empty list in a written file, where it differs from no list.
func (s Swarm) IsZero() bool { return s == nil }

// UnmarshalText reads "a,b", "all" or "none", and "true" and "false" for those two.
func (s *Swarm) UnmarshalText(data []byte) error {
	chosen := map[Condition]bool{}
	for _, name := range strings.FieldsFunc(string(data), func(r rune) bool { return r == ',' || r == ' ' }) {
		switch text.Fold(name) {
		case "true":
			name = "all"
		case "false":
			name = "none"
		}
		condition, err := text.Match("condition", name, append(FullSwarm(), "all", "none"))
		if err != nil {
			return err
		}
		chosen[condition] = true
	}
	*s = slices.DeleteFunc(FullSwarm(), func(c Condition) bool { return !chosen[c] && !chosen["all"] })
	return nil
}

// Validate gives the conditions of a list their standard spelling and order.
func (s *Swarm) Validate() error { return s.UnmarshalText([]byte(text.Join(*s, ","))) }
