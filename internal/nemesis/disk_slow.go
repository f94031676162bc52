package nemesis

import (
	"time"

	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
)

// DiskSlow makes syncs take long. Writes go to memory, and stay fast on a real slow disk too.
const DiskSlow Kind = "disk-slow"

const diskDelayParam = "disk-delay"

var diskSlow = Definition{
	Kind: DiskSlow, Doc: "makes each sync take long", Shapes: processShapes,
	Params: []params.Spec{
		{Name: diskDelayParam, Kind: params.Duration, Max: 3600, Doc: "the longest that disk-slow makes a sync take"},
		shapesParam(DiskSlow, processShapes, "whose disks are slow"),
	},
	Keys:  []string{"delay"},
	Lacks: func(f *Fault) string { return unless(f.Delay > 0, someDelay) },
	Plan:  planSlowDisks, Needs: NeedsDisk, Takes: isRunning,
	Start: func(stage Stage, s *Strike, done func()) { switchDisk(stage, s, Disk{Delay: s.Delay.D()}, done) },
	Stop:  healDisk,
	Describe: func(line Line) string {
		return "syncs take " + text.Span(line.Delay) + " on " + text.Names(line.Nodes)
	},
}

// planSlowDisks ranges from a busy disk to one that outlasts most election timeouts.
func planSlowDisks(p Planning) []Fault {
	longest := p.strength(diskDelayParam, 0, 2*time.Second)
	if longest == 0 {
		return nil
	}
	faults := p.deal(p.episodes(DiskSlow, 1, 0), DiskSlow, processShapes)
	for i := range faults {
		faults[i].Delay = text.Duration(max(1, longest/[]time.Duration{1, 4, 20}[p.Rand.IntN(3)]))
	}
	return faults
}
