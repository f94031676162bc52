package nemesis

import (
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/faultline/faultline/internal/random"
)

// DiskFaults are the faults in force on one node's disk. A backend asks it the fate of
// each call, and it keeps count of what each fault did. The zero value is a healthy disk.
type DiskFaults struct{ inForce []*diskFault }

type diskFault struct {
	DiskChange
	luck *rand.Rand
	did  map[string]*FileEffect
}

// Apply starts or stops a fault. For a stop it returns what that fault did, by the files' names.
func (d *DiskFaults) Apply(change DiskChange) (did []FileEffect) {
	if change.Disk != (Disk{}) {
		d.inForce = append(d.inForce, &diskFault{change, random.Key(change.Seed).Rand(), map[string]*FileEffect{}})
		return nil
	}
	at := slices.IndexFunc(d.inForce, func(f *diskFault) bool { return f.ID == change.ID })
	if at < 0 {
		return nil
	}
	stopped := d.inForce[at]
	d.inForce = slices.Delete(d.inForce, at, at+1)
	for _, file := range slices.Sorted(maps.Keys(stopped.did)) {
		did = append(did, *stopped.did[file])
	}
	return did
}

// Healthy reports whether no fault is in force, so that a caller can skip its questions.
func (d *DiskFaults) Healthy() bool { return len(d.inForce) == 0 }

// Full reports whether the disk has no room.
func (d *DiskFaults) Full() bool {
	return slices.ContainsFunc(d.inForce, func(f *diskFault) bool { return f.Disk.Full })
}

// Delay returns how long a sync takes. Delays do not add up: the longest counts.
func (d *DiskFaults) Delay() (longest time.Duration) {
	for _, f := range d.inForce {
		longest = max(longest, f.Disk.Delay)
	}
	return longest
}

// RefusesRoom reports whether a call that needs more room for a file fails, and counts it if so.
func (d *DiskFaults) RefusesRoom(file string) bool {
	return d.strikes(file, func(f *diskFault) bool { return f.Disk.Full }, func(e *FileEffect) { e.FailedWrites++ })
}

// FailsWrite reports whether a write to a file fails, and counts it if so.
func (d *DiskFaults) FailsWrite(file string) bool {
	return d.strikes(file, func(f *diskFault) bool { return f.happens(f.Disk.FailWrites) }, func(e *FileEffect) { e.FailedWrites++ })
}

// FailsSync reports whether a sync of a file fails, and counts it if so.
func (d *DiskFaults) FailsSync(file string) bool {
	return d.strikes(file, func(f *diskFault) bool { return f.happens(f.Disk.FailSyncs) }, func(e *FileEffect) { e.FailedSyncs++ })
}

// SlowsSync reports whether a sync of a file must wait for Delay, and counts it if so.
func (d *DiskFaults) SlowsSync(file string) bool {
	return d.strikes(file, func(f *diskFault) bool { return f.Disk.Delay > 0 }, func(e *FileEffect) { e.SlowSyncs++ })
}

func (d *DiskFaults) strikes(file string, hits func(*diskFault) bool, count func(*FileEffect)) (struck bool) {
	for _, f := range d.inForce {
		if !hits(f) {
			continue
		}
		if struck = true; f.did[file] == nil {
			f.did[file] = &FileEffect{File: file}
		}
		count(f.did[file])
	}
	return struck
}

func (f *diskFault) happens(chance float64) bool { return chance > 0 && f.luck.Float64() < chance }

// switchDisk starts a fault on the victims' disk calls, or with a zero Disk, stops it.
func switchDisk(stage Stage, s *Strike, disk Disk, done func()) {
	stage.Affect(s, DiskChange{ID: s.ID, Disk: disk, Seed: s.seed()}, func(string) {
		s.noteDisk()
		done()
	})
}

func healDisk(stage Stage, s *Strike, done func()) { switchDisk(stage, s, Disk{}, done) }
