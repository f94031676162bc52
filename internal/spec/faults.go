package spec

import (
	"slices"
	"strings"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/text"
)

// Faults are the kinds that a test asks for. Nil leaves the choice to the system;
// empty means none.
type Faults []nemesis.Kind

// IsZero keeps an empty list in a written file, where it differs from no list.
func (f Faults) IsZero() bool { return f == nil }

// UnmarshalText reads "a,b" or "none". A name that is not built in may be one of the
// test's own, so it is checked when the test is resolved.
func (f *Faults) UnmarshalText(data []byte) error {
	*f = Faults{}
	for _, name := range strings.FieldsFunc(string(data), func(r rune) bool { return r == ',' || r == ' ' }) {
		kind, err := text.Match("fault", name, append(nemesis.Kinds(), "none"))
		if err != nil {
			kind = nemesis.Kind(name)
		}
		if kind != "none" && !slices.Contains(*f, kind) {
			*f = append(*f, kind)
		}
	}
	return nil
}

// Validate gives the kinds of a list their standard spelling.
func (f *Faults) Validate() error { return f.UnmarshalText([]byte(text.Join(*f, ","))) }

// CustomFault is a kind of fault that a test defines by commands.
type CustomFault struct {
	Start   Command         `yaml:"start" required:"true" doc:"Runs on each victim's host when the fault starts. If it fails, the fault did not strike."`
	Stop    Command         `yaml:"stop,omitempty" doc:"Runs there when the fault ends, to undo it. If it fails, so does the run."`
	Restart bool            `yaml:"restart,omitempty" doc:"Kill the node before each command, and start it again after."`
	Shapes  []nemesis.Shape `yaml:"shapes,omitempty,flow" doc:"Whom it may hit: one, minority, majority, all or leader; by default, all that fit."`
}

// Step returns the command that starts or stops the fault.
func (c CustomFault) Step(stop bool) Command {
	if stop {
		return c.Stop
	}
	return c.Start
}
