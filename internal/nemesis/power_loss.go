package nemesis

import (
	"time"

	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
)

// PowerLoss is a crash of the whole machine, which also takes what was not durable.
const PowerLoss Kind = "power-loss"

const (
	clean = "clean" // all that was not durable is lost
	torn  = "torn"  // a part of it survives

	durabilityParam = "durability"
	posix           = "posix"
)

var powerModes = modes{clean, torn}

var powerLoss = Definition{
	Kind: PowerLoss, Doc: "kills nodes, takes away what they had not synced, and restarts them", Shapes: processShapes,
	Params: []params.Spec{
		shapesParam(PowerLoss, processShapes, "whom power losses hit"),
		powerModes.param(PowerLoss, "whether all unsynced changes are lost, or a part survives"),
		{Name: durabilityParam, Kind: params.Choice, Choices: []string{"ext4", posix}, Doc: "whose promises a power loss keeps; ext4's by default, and POSIX makes fewer"},
	},
	Keys: []string{"mode", "aim", "hold"}, Lacks: powerModes.lacks,
	Plan: planPowerLosses, Needs: NeedsDisk, Takes: isRunning, StopsNodes: true,
	Start: func(stage Stage, s *Strike, done func()) {
		stage.Kill(s, Outage{Torn: s.Mode == torn, Seed: s.seed()}, func() {
			s.noteDisk()
			done()
		})
	},
	Stop: Stage.Restart,
	Describe: func(line Line) string {
		return text.Names(line.Nodes) + " lost power (" + line.DiskDetail().Files.summary("no change was lost") + ")"
	},
}

// StrictDurability reports whether a test's power losses keep only what POSIX promises.
func StrictDurability(values params.Values) bool { return values[durabilityParam] == posix }

func planPowerLosses(p Planning) []Fault {
	if p.Profile.CrashForever {
		return nil // a node that never restarts never reads its disk
	}
	faults := p.aimAll(powerModes.deal(p, PowerLoss, p.outages(PowerLoss, processShapes)))
	for i := range faults {
		f := &faults[i]
		// Replicas hide what a few nodes lose, and a short run has room for few faults.
		if i%3 == 0 && f.After == "" && !p.Params.Has(PowerLoss.ShapesParam()) {
			f.Shape = All
		}
		// Just before a sync a node has the most to lose, while at a random moment a careful one has nothing.
		// Without an aim all the victims fail at one instant. The rest keep the aims of a crash.
		switch p.Rand.IntN(5) {
		case 0, 1:
			f.Aim, f.Hold = BeforeSync, text.Duration(p.Between(0, 20*time.Millisecond).Round(time.Millisecond))
		case 2, 3:
			f.Aim, f.Hold = "", 0
		}
	}
	return faults
}
