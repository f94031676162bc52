package nemesis

import (
	"slices"
	"strings"

	"github.com/faultline/faultline/internal/params"
)

// modes are the forms that a kind of disk fault takes.
type modes []string

func (m modes) param(kind Kind, doc string) params.Spec {
	return params.Spec{Name: string(kind) + "-modes", Kind: params.Choices, Choices: m, Doc: doc + "; by default all"}
}

func (m modes) lacks(f *Fault) string {
	return unless(f.Mode == "" || slices.Contains(m, f.Mode), "one of these as its mode: "+strings.Join(m, ", "))
}

// deal gives each fault a mode, going through all that the test allows before any repeats.
func (m modes) deal(p Planning, kind Kind, faults []Fault) []Fault {
	deck := p.Params.List(m.param(kind, "").Name)
	if len(deck) == 0 {
		deck = slices.Clone(m)
	}
	for i := range faults {
		if i%len(deck) == 0 {
			p.Rand.Shuffle(len(deck), func(a, b int) { deck[a], deck[b] = deck[b], deck[a] })
		}
		faults[i].Mode = deck[i%len(deck)]
	}
	return faults
}
