package nemesis

import (
	"fmt"
	"slices"
	"time"

	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
)

// Partition cuts links.
const Partition Kind = "partition"

var partitionShapes = []Shape{One, Halves, Majority, Bridge, Ring, OneWay, Flapping, Leader}

var partition = Definition{
	Kind: Partition, Doc: "drops all traffic between groups of nodes", Shapes: partitionShapes,
	Params: []params.Spec{shapesParam(Partition, partitionShapes, "the shapes of partition to use")},
	Keys:   []string{"period"},
	Lacks: func(f *Fault) string {
		return unless((f.Shape == Flapping) == (f.Period > 0), "a period if its shape is flapping, and none otherwise")
	},
	Plan:   planPartitions,
	OnLink: func(_ *Fault, link *Link) { link.Cut = true },
	Start:  rewire, Stop: rewire, Describe: describePartition,
}

func planPartitions(p Planning) []Fault {
	faults := p.deal(p.episodes(Partition, 0.8, 0), Partition, Partition.Shapes())
	p.isolateOnce(faults)
	for i := range faults {
		if f := &faults[i]; f.Shape == Flapping {
			f.Period = text.Duration(max((f.For.D() / time.Duration(3+2*p.Rand.IntN(4))).Round(time.Millisecond), time.Millisecond))
		}
	}
	return faults
}

// isolateOnce sees to it that some partition leaves a node no path to another, since a
// system that relays its messages hardly notices the other shapes.
func (p Planning) isolateOnce(faults []Fault) {
	isolating := []Shape{One, Halves, Majority}
	if asked := p.Params.List(Partition.ShapesParam()); len(asked) > 0 {
		isolating = slices.DeleteFunc(isolating, func(s Shape) bool {
			return !slices.Contains(asked, string(s)) || !Partition.Fits(s, len(p.Nodes))
		})
	}
	if len(faults) == 0 || len(isolating) == 0 {
		return
	}
	at := slices.IndexFunc(faults, func(f Fault) bool { return slices.Contains(isolating, f.Shape) })
	switch {
	case at < 0:
		faults[0].Shape = isolating[0]
	case p.Real:
		// Of real faults only the first is sure to have its whole time.
		faults[0].Shape, faults[at].Shape = faults[at].Shape, faults[0].Shape
	}
}

func describePartition(line Line) string {
	who := text.Names(line.Nodes)
	switch Shape(line.Shape) {
	case OneWay:
		return "nothing from " + who + " reaches the others"
	case Ring:
		return "each node reaches a different majority"
	case Flapping:
		return who + " cut off and back every " + text.Span(line.Period)
	case Leader:
		return "the leader, " + who + ", cut off from the rest"
	case Bridge:
		if middle := len(line.Nodes) / 2; middle > 0 {
			return fmt.Sprintf("%s cut off from %s; %s reaches both", text.Names(line.Nodes[:middle]), text.Names(line.Nodes[middle+1:]), line.Nodes[middle])
		}
	}
	return who + " cut off from the rest"
}
