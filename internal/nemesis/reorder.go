package nemesis

import (
	"cmp"
	"time"

	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
)

// Reorder lets later messages pass earlier ones.
const Reorder Kind = "reorder"

var reorder = Definition{
	Kind: Reorder, Doc: "lets later messages pass earlier ones", Shapes: linkShapes,
	Params: []params.Spec{{Name: "reorder", Kind: params.Number, Max: 1, Doc: "the share of messages that the reorder fault holds back"}},
	Keys:   []string{"chance", "delay"}, Lacks: func(f *Fault) string { return cmp.Or(unless(f.Delay > 0, someDelay), lacksChance(f)) },
	Plan:  planReorders,
	Needs: NeedsHolding,
	OnLink: func(f *Fault, link *Link) {
		link.Reorder, link.Hold = max(link.Reorder, f.Chance), max(link.Hold, f.Delay.D())
	},
	Start: rewire, Stop: rewire, Describe: describeChance("overtaken"),
}

// reorderShare is the part of a delay bound that is kept for holding messages back.
const reorderShare = 4

func planReorders(p Planning) []Fault {
	return p.chances(Reorder, func(f *Fault) { f.Delay = text.Duration(max(p.longestDelay()/reorderShare, time.Microsecond)) })
}
