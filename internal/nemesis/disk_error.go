package nemesis

import (
	"cmp"

	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
)

// DiskError makes calls on a node's data fail.
const DiskError Kind = "disk-error"

const (
	failedWrites = "writes"
	failedSyncs  = "syncs"
	fullDisk     = "full"
)

var errorModes = modes{failedWrites, failedSyncs, fullDisk}

var diskError = Definition{
	Kind: DiskError, Doc: "makes writes and syncs fail, or fills the disk", Shapes: processShapes,
	Params: []params.Spec{
		{Name: string(DiskError), Kind: params.Number, Max: 1, Doc: "the share of writes or syncs that disk-error makes fail"},
		shapesParam(DiskError, processShapes, "whom disk errors hit"),
		errorModes.param(DiskError, "what goes wrong"),
	},
	Keys: []string{"mode", "chance"},
	Lacks: func(f *Fault) string {
		return cmp.Or(errorModes.lacks(f), unless(f.Chance >= 0 && f.Chance <= 1, "a chance above 0 and at most 1"),
			unless(f.Chance == 0 || f.Mode != fullDisk, "no chance with the mode full, which refuses every call that needs room"))
	},
	Plan: planDiskErrors, Needs: NeedsDisk, Takes: isRunning, ExcusesExit: true,
	Start: func(stage Stage, s *Strike, done func()) { switchDisk(stage, s, s.diskErrors(), done) },
	Stop:  healDisk, Describe: describeDiskError,
}

// diskErrors reads a missing mode as both writes and syncs, and a missing chance as all of them.
func (f Fault) diskErrors() Disk {
	chance := cmp.Or(f.Chance, 1)
	switch f.Mode {
	case fullDisk:
		return Disk{Full: true}
	case failedWrites:
		return Disk{FailWrites: chance}
	case failedSyncs:
		return Disk{FailSyncs: chance}
	}
	return Disk{FailWrites: chance, FailSyncs: chance}
}

func planDiskErrors(p Planning) []Fault {
	asked := p.Params.Number(string(DiskError))
	if asked == 0 && p.Params.Has(string(DiskError)) {
		return nil
	}
	faults := errorModes.deal(p, DiskError, p.deal(p.episodes(DiskError, 1.5, 0), DiskError, processShapes))
	for i := range faults {
		// A lone failure among successes finds code that retries and carries on.
		if chance := []float64{0.1, 0.5, 1}[p.Rand.IntN(3)]; faults[i].Mode != fullDisk {
			faults[i].Chance = cmp.Or(asked, chance)
		}
	}
	return faults
}

func describeDiskError(line Line) string {
	calls := cmp.Or(line.DiskDetail().Mode, "writes and syncs")
	if calls == fullDisk {
		return "the disk is full on " + text.Names(line.Nodes)
	}
	if line.Chance > 0 && line.Chance < 1 {
		calls = text.Percent(line.Chance) + " of " + calls
	}
	return text.Printable(calls) + " fail on " + text.Names(line.Nodes)
}
