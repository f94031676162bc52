package nemesis

import (
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
)

// Pause freezes processes.
const Pause Kind = "pause"

var pause = Definition{
	Kind: Pause, Doc: "freezes nodes and lets them go on", Shapes: processShapes,
	Params:   []params.Spec{shapesParam(Pause, processShapes, "whom pauses hit")},
	Plan:     func(p Planning) []Fault { return p.deal(p.episodes(Pause, 1.5, 0), Pause, processShapes) },
	Needs:    NeedsFreezing,
	Takes:    func(node NodeState) bool { return node.Running && !node.Paused },
	Start:    func(stage Stage, s *Strike, done func()) { stage.SetPaused(s, true, done) },
	Stop:     func(stage Stage, s *Strike, done func()) { stage.SetPaused(s, false, done) },
	Describe: func(line Line) string { return text.Names(line.Nodes) + " frozen" },
}
