package nemesis

import (
	"github.com/faultline/faultline/internal/text"
)

// rewire starts or stops any fault on links, since the network follows from those in force.
func rewire(stage Stage, _ *Strike, done func()) { stage.Rewire(done) }

// chances plans a kind that befalls a share of the messages; finish completes each fault.
func (p Planning) chances(kind Kind, finish func(*Fault)) []Fault {
	faults := p.deal(p.episodes(kind, 0.7, 0), kind, []Shape{All, All, Some, One})
	hardest := []float64{0.1, 0.25, 0.5}[p.Rand.IntN(3)]
	for i := range faults {
		f := &faults[i]
		f.Chance = float64(int(100*hardest*(0.5+p.Rand.Float64()/2))) / 100
		if p.Params.Has(string(kind)) {
			f.Chance = p.Params.Number(string(kind))
		}
		if finish(f); f.Chance == 0 {
			return nil
		}
	}
	return faults
}

func lacksChance(f *Fault) string {
	return unless(f.Chance > 0 && f.Chance <= 1, "a chance above 0 and at most 1")
}

func describeChance(fate string) func(Line) string {
	return func(line Line) string {
		return text.Percent(line.Chance) + " of messages " + fate + " " + describeLinks(line)
	}
}

func describeLinks(line Line) string {
	switch shape := Shape(line.Shape); {
	case shape == All:
		return "on every link"
	case shape == Some:
		return "on some links"
	case shape == OnePair && len(line.Nodes) == 2:
		return "from " + line.Nodes[0] + " to " + line.Nodes[1]
	}
	return "to and from " + text.Names(line.Nodes)
}
