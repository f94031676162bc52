package nemesis

import (
	"cmp"
	"path"
	"strings"

	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
)

// Corrupt damages the files of a node while it is down.
const Corrupt Kind = "corrupt"

const (
	flip     = "flip"
	truncate = "truncate"

	corruptFilesParam = "corrupt-files"
)

var (
	corruptModes  = modes{flip, truncate}
	corruptShapes = []Shape{One, Minority}
)

var corrupt = Definition{
	Kind: Corrupt, Doc: "kills nodes of a fixed minority, flips a bit in a file or cuts it short, and restarts them", Shapes: corruptShapes,
	Params: []params.Spec{
		corruptModes.param(Corrupt, "how files are damaged"),
		{Name: corruptFilesParam, Kind: params.Text, Doc: "a pattern, such as *.wal, for the files that corrupt may damage; by default any"},
	},
	Keys: []string{"mode", "files"},
	Lacks: func(f *Fault) string {
		_, err := path.Match(f.Files, "")
		return cmp.Or(corruptModes.lacks(f), unless(err == nil, "a pattern such as *.wal for its files"))
	},
	Plan: planCorruption, Needs: NeedsFiles, LeastNodes: 3, Takes: isRunning, StopsNodes: true, Damages: true,
	Start: startCorruption, Stop: Stage.Restart,
	Describe: func(line Line) string {
		return text.Names(line.Nodes) + " killed and damaged (" + line.DiskDetail().Files.summary("no file was hit") + ")"
	},
}

// planCorruption keeps to one minority for the whole run. Damage does not heal, so
// victims that varied would in the end leave no good copy, which no system survives.
func planCorruption(p Planning) []Fault {
	if p.Profile.CrashForever {
		return nil // a node that never restarts never reads its disk
	}
	minority := Fault{Kind: Corrupt, Shape: Minority, Draw: p.Rand.Uint32()}.Victims(p.Nodes)
	faults := corruptModes.deal(p, Corrupt, p.deal(p.episodes(Corrupt, 1.5, p.Profile.Downtime), Corrupt, corruptShapes))
	for i := range faults {
		f := &faults[i]
		if f.Nodes, f.Files = minority, p.Params[corruptFilesParam]; f.Shape == One {
			f.Nodes = []string{minority[p.Rand.IntN(len(minority))]}
		}
	}
	return faults
}

func startCorruption(stage Stage, s *Strike, done func()) {
	stage.Kill(s, nil, func() {
		stage.Affect(s, Damage{Truncate: s.Mode == truncate, Files: s.Files, Seed: s.seed()}, func(string) {
			if len(s.noteDisk().Files) > 0 {
				done()
				return
			}
			s.Missed = "no file that it may damage holds any data"
			stage.Restart(s, done)
		})
	})
}

// Takes reports whether a file may be damaged. The pattern may match the file's whole
// path or any end of it, so "*.wal" and "wal/*" both take "member/wal/0.wal".
func (d Damage) Takes(file string) bool {
	for more := true; more; _, file, more = strings.Cut(file, "/") {
		if matched, _ := path.Match(d.Files, file); matched || d.Files == "" {
			return true
		}
	}
	return false
}
