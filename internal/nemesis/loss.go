package nemesis

import (
	"github.com/faultline/faultline/internal/params"
)

// Loss drops a share of the messages.
const Loss Kind = "loss"

var loss = Definition{
	Kind: Loss, Doc: "drops a share of the messages", Shapes: linkShapes,
	Params: []params.Spec{{Name: "loss", Kind: params.Number, Max: 1, Doc: "the share of messages that the loss fault drops"}},
	Keys:   []string{"chance"}, Lacks: lacksChance,
	Plan:   func(p Planning) []Fault { return p.chances(Loss, func(*Fault) {}) },
	OnLink: func(f *Fault, link *Link) { link.Loss = max(link.Loss, f.Chance) },
	Start:  rewire, Stop: rewire, Describe: describeChance("lost"),
}
