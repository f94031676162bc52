package nemesis

import (
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
)

// Custom is the effect of a test's own kind of fault: its start, or its stop.
type Custom struct {
	Kind Kind
	Stop bool
}

func (Custom) effect() {}

// CustomKind describes a kind that a test defines. What its two steps do is up to
// the test, and the backend performs them.
type CustomKind struct {
	Kind Kind
	// Shapes may be left out, for all that a crash has.
	Shapes []Shape
	// HasStop says that there is a step which undoes the start.
	HasStop bool
	// Restart says that each step is performed while the node is stopped.
	Restart bool
}

var anyCustom = Definition{Shapes: processShapes, Describe: func(line Line) string { return "on " + text.Names(line.Nodes) }}

// Definition returns the kind, to be planned and run like a built-in one.
func (c CustomKind) Definition() *Definition {
	d := anyCustom
	d.Kind, d.Doc, d.Needs = c.Kind, "a fault of the test's own", NeedsCustom
	if len(c.Shapes) > 0 {
		d.Shapes = c.Shapes
	}
	d.Params = []params.Spec{shapesParam(c.Kind, d.Shapes, "whom "+string(c.Kind)+" hits")}
	d.Plan = func(p Planning) []Fault { return p.deal(p.episodes(c.Kind, 1.5, 0), c.Kind, d.Shapes) }
	d.Takes = func(node NodeState) bool { return node.Running && !node.Paused }
	d.Start = func(stage Stage, s *Strike, done func()) { c.perform(stage, s, false, done) }
	d.Stop = func(stage Stage, s *Strike, done func()) {
		if c.HasStop {
			c.perform(stage, s, true, done)
		} else {
			done()
		}
	}
	return &d
}

func (c CustomKind) perform(stage Stage, s *Strike, stop bool, done func()) {
	step := func(then func()) {
		stage.Affect(s, Custom{c.Kind, stop}, func(why string) {
			s.Missed = why
			then()
		})
	}
	if c.Restart {
		stage.Kill(s, nil, func() { step(func() { stage.Restart(s, done) }) })
	} else {
		step(done)
	}
}
