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

// UnmarshalText reads "a,b" or "none".
func (f *Faults) UnmarshalText(data []byte) error {
	*f = Faults{}
	for _, name := range strings.FieldsFunc(string(data), func(r rune) bool { return r == ',' || r == ' ' }) {
		kind, err := text.Match("fault", name, append(nemesis.Kinds(), "none"))
		if err != nil {
			return err
		}
		if kind != "none" && !slices.Contains(*f, kind) {
			*f = append(*f, kind)
		}
	}
	return nil
}

// Validate gives the kinds of a list their standard spelling.
func (f *Faults) Validate() error { return f.UnmarshalText([]byte(text.Join(*f, ","))) }
