package durable

import (
	"cmp"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/random"
)

// PowerLoss takes from the live tree all that is not durable, and says what each
// file lost, in order of their names. Nothing may be using the tree.
//
// If torn is set, the seed lets a part survive, as if the kernel had been writing
// back: a prefix of the journal, a prefix of each append, and any overwritten
// sectors. Under strict rules any entries survive, and appends can have holes.
func (d *Disk) PowerLoss(torn bool, seed uint64) ([]nemesis.FileEffect, error) {
	var luck *rand.Rand
	if torn {
		luck = random.Key(seed).Rand()
		if err := d.commitSome(luck); err != nil {
			return nil, err
		}
	}
	report := d.describeJournal()
	resizing := map[*Node]bool{}
	for _, e := range d.journal {
		resizing[e.node] = resizing[e.node] || e.change == resized
	}
	for _, n := range byID(d.dirty) {
		fileLuck := luck
		if resizing[n] {
			fileLuck = nil // what was written since went to blocks that the old size does not reach
		}
		lost, err := d.rollBack(n, fileLuck)
		if err != nil {
			return nil, err
		}
		if lost > 0 {
			report.of(n, d.Name(n)).LostBytes = lost
		}
	}
	journal := d.journal
	d.journal = nil
	for _, e := range slices.Backward(journal) {
		if err := errors.Join(d.undo(e), d.retire(e)); err != nil {
			return nil, err
		}
	}
	return report.list(), nil
}

func (d *Disk) commitSome(luck *rand.Rand) error {
	if d.strict {
		return d.commitChosen(func(*entry) bool { return luck.IntN(2) == 0 })
	}
	if kept := luck.IntN(len(d.journal) + 1); kept > 0 {
		return d.commitThrough(d.journal[kept-1].number)
	}
	return nil
}

// rollBack gives a file its durable content, and whatever else luck spares. It returns how many written bytes are gone.
func (d *Disk) rollBack(n *Node, luck *rand.Rand) (lost int64, err error) {
	file, err := d.File(n)
	if err != nil {
		return 0, err
	}
	size := d.survivingSize(n, luck)
	if err := file.Truncate(size); err != nil {
		return 0, err
	}
	lost = max(0, n.size-size)
	for _, index := range slices.Sorted(maps.Keys(n.pages)) {
		p, start := n.pages[index], index*pageSize
		// ext4 writes appended data ahead of the size that covers it.
		appended := !d.strict && size > n.durableSize && start+pageSize > n.durableSize
		if start >= size || appended && !p.failed {
			continue
		}
		var live, old page
		if err := errors.Join(d.readPage(n, index, &live), d.old.get(p.old, &old)); err != nil {
			return 0, err
		}
		for at := 0; at < pageSize && luck != nil && !p.failed; at += sectorSize {
			if luck.IntN(2) == 0 {
				copy(old[at:at+sectorSize], live[at:])
			}
		}
		for at := range min(pageSize, size-start, n.size-start) {
			if live[at] != old[at] {
				lost++
			}
		}
		if _, err := file.WriteAt(old[:min(pageSize, size-start)], start); err != nil {
			return 0, err
		}
	}
	d.dropPages(n, func(dirtyPage) bool { return true })
	n.size, n.emptied = size, false
	d.commitData(n)
	return lost, nil
}

// survivingSize picks where the file's appends are cut: under ext4's rules, at the end of a write or of a page.
func (d *Disk) survivingSize(n *Node, luck *rand.Rand) int64 {
	if luck == nil || n.size <= n.durableSize {
		return n.durableSize
	}
	if d.strict {
		return n.durableSize + luck.Int64N(n.size-n.durableSize+1)
	}
	sizes := []int64{n.durableSize}
	for _, g := range n.growths {
		if len(d.journal) == 0 || g.afterEntry < d.journal[0].number {
			sizes = append(sizes, g.size)
		}
	}
	size := sizes[luck.IntN(len(sizes))]
	if firstPage, lastPage := n.durableSize/pageSize, size/pageSize; lastPage > firstPage && luck.IntN(2) == 0 {
		return (lastPage - luck.Int64N(lastPage-firstPage)) * pageSize
	}
	return size
}

// A lossReport gathers what each node loses, under the last name that it had.
type lossReport map[*Node]*nemesis.FileEffect

func (r lossReport) of(n *Node, name string) *nemesis.FileEffect {
	if r[n] == nil {
		r[n] = &nemesis.FileEffect{}
	}
	r[n].File = cmp.Or(name, r[n].File)
	return r[n]
}

var changeNames = [...]string{created: "create", removed: "remove", renamed: "rename", exchanged: "rename", attributed: "attributes", resized: "resize"}

func (d *Disk) describeJournal() lossReport {
	report := lossReport{}
	for _, e := range d.journal {
		if e.change == flushed {
			continue
		}
		name := d.Name(e.node)
		if name == "" && e.change == removed {
			name = d.relative(d.pathOf(e.from))
		}
		if effect := report.of(e.node, name); !slices.Contains(effect.Undone, changeNames[e.change]) {
			effect.Undone = append(effect.Undone, changeNames[e.change])
		}
	}
	return report
}

// list leaves out files that were replaced or never had a name, which nobody would know.
func (r lossReport) list() (effects []nemesis.FileEffect) {
	for _, n := range slices.SortedFunc(maps.Keys(r), func(a, b *Node) int {
		return cmp.Or(cmp.Compare(r[a].File, r[b].File), cmp.Compare(a.ID, b.ID))
	}) {
		if r[n].File != "" {
			effects = append(effects, *r[n])
		}
	}
	return effects
}
