package sim

import (
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
)

// maxUnsynced bounds the memory of a node that never syncs. Older writes become durable, as a full page cache's do.
const maxUnsynced = 1 << 14

var (
	errDisk     = errors.New("input/output error")
	errDiskFull = errors.New("no space left on device")
)

// A disk is one node's store. It holds the newest values, and enough to undo the writes that are not durable.
type disk struct {
	values map[string]history.Value
	// written holds the keys that Write set last. Faults touch no others, since Save is always safe.
	written map[string]bool
	// unsynced is oldest first, and writes counts all that there have been.
	unsynced []write
	writes   int
	faults   nemesis.DiskFaults
}

type write struct {
	number        int
	key           string
	before, after history.Value
}

func newDisk() *disk { return &disk{values: map[string]history.Value{}, written: map[string]bool{}} }

func (d *disk) save(key string, value history.Value) {
	if d.values[key] = value; d.written[key] {
		delete(d.written, key)
		d.unsynced = slices.DeleteFunc(d.unsynced, func(w write) bool { return w.key == key })
	}
}

func (d *disk) write(key string, value history.Value) error {
	switch {
	case d.faults.RefusesRoom(key):
		return errDiskFull
	case d.faults.FailsWrite(key):
		return errDisk
	}
	d.writes++
	d.unsynced = append(d.unsynced, write{d.writes, key, d.values[key], value})
	d.values[key], d.written[key] = value, true
	d.commit(d.writes - maxUnsynced)
	return nil
}

// commit makes the writes up to a number durable.
func (d *disk) commit(number int) {
	if number >= d.writes {
		d.unsynced = d.unsynced[:0] // the usual case, which keeps the room for the next write
	}
	for len(d.unsynced) > 0 && d.unsynced[0].number <= number {
		d.unsynced = d.unsynced[1:]
	}
}

// losePower undoes the unsynced writes. With luck, each key keeps any of the values that it had since its last sync.
func (d *disk) losePower(luck *rand.Rand) (effects []nemesis.FileEffect) {
	lost, spared := map[string]int64{}, map[string]bool{}
	for _, w := range slices.Backward(d.unsynced) {
		if spared[w.key] = spared[w.key] || luck != nil && luck.IntN(2) == 0; !spared[w.key] {
			d.values[w.key] = w.before
			lost[w.key] += int64(len(w.after.String()))
		}
	}
	d.unsynced = nil
	for _, key := range slices.Sorted(maps.Keys(lost)) {
		effects = append(effects, nemesis.FileEffect{File: key, LostBytes: lost[key]})
	}
	return effects
}

// corrupt damages one written value for good. A truncation takes all of it, as a store drops a record that is cut short.
func (d *disk) corrupt(damage nemesis.Damage, luck *rand.Rand) []nemesis.FileEffect {
	keys := slices.Sorted(maps.Keys(d.written))
	luck.Shuffle(len(keys), func(i, j int) { keys[i], keys[j] = keys[j], keys[i] })
	for _, key := range keys {
		value := d.values[key]
		if value == history.Null || !damage.Takes(key) {
			continue
		}
		damaged, effect := history.Null, nemesis.FileEffect{File: key}
		if damage.Truncate {
			effect.LostBytes = int64(len(value))
		} else if damaged, effect.FlippedAt = flipBit(value, luck); effect.FlippedAt == nil {
			continue
		}
		d.save(key, damaged)
		d.written[key] = true
		return []nemesis.FileEffect{effect}
	}
	return nil
}

// flipBit changes one bit so that the value is still JSON, as every Value must be. The offset is nil if no bit allows that.
func flipBit(value history.Value, luck *rand.Rand) (history.Value, *int64) {
	data := []byte(value)
	first := luck.IntN(8 * len(data))
	for i := range 8 * len(data) {
		bit := (first + i) % (8 * len(data))
		data[bit/8] ^= 1 << (bit % 8)
		if flipped, err := history.Parse(data); err == nil && flipped != value {
			return flipped, new(int64(bit / 8))
		}
		data[bit/8] ^= 1 << (bit % 8)
	}
	return value, nil
}

// affectDisk performs an effect, if it is one of the disk's, and enters what it did in the account.
func (s *Sim) affectDisk(h *host, effect nemesis.Effect, account nemesis.Account) {
	switch e := effect.(type) {
	case nemesis.Outage:
		var luck *rand.Rand
		if e.Torn {
			luck = h.key.With(e.Seed).Rand()
		}
		account.Add(h.name, h.disk.losePower(luck))
	case nemesis.Damage:
		account.Add(h.name, h.disk.corrupt(e, h.key.With(e.Seed).Rand()))
	case nemesis.DiskChange:
		e.Seed = uint64(h.key.With(e.Seed))
		account.Add(h.name, h.disk.faults.Apply(e))
	default:
		return
	}
	// All nodes run the same code, and early in a run one of them may just have had nothing to write.
	if !slices.ContainsFunc(s.hosts, func(other *host) bool { return other.disk.writes > 0 }) {
		s.emit(cluster.Event{Kind: cluster.Warned, Text: "no node had called Write when a disk fault struck, so the fault could not touch any data"})
	}
}

func (l *life) Load(key string) history.Value { return l.host.disk.values[key] }

func (l *life) Save(key string, value history.Value) {
	if l.passes(nemesis.BeforeWrite, key) {
		l.host.disk.save(key, value)
		l.passes(nemesis.AfterWrite, key)
	}
}

func (l *life) Write(key string, value history.Value) (err error) {
	if l.passes(nemesis.BeforeWrite, key) {
		if err = l.host.disk.write(key, value); err == nil {
			l.passes(nemesis.AfterWrite, key)
		}
	}
	return err
}

// Sync takes no time on a healthy disk. An aimed power loss and disk-slow are what find a node that does not wait for it.
func (l *life) Sync(done func(error)) {
	if !l.alive() {
		return
	}
	d, delay := l.host.disk, time.Duration(0)
	covered, key, hasWork := d.writes, "", len(d.unsynced) > 0
	if hasWork {
		if key = d.unsynced[len(d.unsynced)-1].key; d.faults.SlowsSync(key) {
			delay = d.faults.Delay()
		}
	}
	end := func() {
		switch {
		case l.syncsHeld || hasWork && !l.passes(nemesis.BeforeSync, key):
		case hasWork && d.faults.FailsSync(key):
			done(errDisk)
		default:
			if d.commit(covered); !hasWork || l.passes(nemesis.AfterSync, key) {
				done(nil)
			}
		}
	}
	if delay == 0 && l.slowSyncs == 0 && l.sim.handling.Load() == l.host {
		l.instantSyncs = append(l.instantSyncs, end)
		return
	}
	l.slowSyncs++
	l.syncedAt = max(l.syncedAt, l.sim.now+delay)
	l.After(l.syncedAt-l.sim.now, func() {
		l.slowSyncs--
		end()
	})
}

// endInstantSyncs goes ahead of all else that is due, so that on a healthy disk a node
// that syncs sends its messages in the same order as one that saves.
func (l *life) endInstantSyncs() {
	if l.endingSyncs {
		return // a callback that syncs again must not deepen the stack
	}
	l.endingSyncs = true
	for i := 0; i < len(l.instantSyncs) && l.alive(); i++ {
		l.sim.handle(l, &step{run: l.instantSyncs[i]})
	}
	l.instantSyncs, l.endingSyncs = l.instantSyncs[:0], false
}
