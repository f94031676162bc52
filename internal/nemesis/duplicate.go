package nemesis

import (
	"github.com/faultline/faultline/internal/params"
)

// Duplicate delivers a share of the messages twice.
const Duplicate Kind = "duplicate"

var duplicate = Definition{
	Kind: Duplicate, Doc: "delivers a share of the messages twice", Shapes: linkShapes,
	Params: []params.Spec{{Name: "duplicate", Kind: params.Number, Max: 1, Doc: "the share of messages that the duplicate fault doubles"}},
	Keys:   []string{"chance"}, Lacks: lacksChance,
	Plan:   func(p Planning) []Fault { return p.chances(Duplicate, func(*Fault) {}) },
	Needs:  NeedsHolding,
	OnLink: func(f *Fault, link *Link) { link.Duplicate = max(link.Duplicate, f.Chance) },
	Start:  rewire, Stop: rewire, Describe: describeChance("sent twice"),
}
