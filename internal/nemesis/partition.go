package nemesis

import (
	"fmt"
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
	for i := range faults {
		if f := &faults[i]; f.Shape == Flapping {
			f.Period = text.Duration(max((f.For.D() / time.Duration(3+2*p.Rand.IntN(4))).Round(time.Millisecond), time.Millisecond))
		}
	}
	return faults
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
