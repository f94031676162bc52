package isolation

import (
	"slices"
	"strings"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/checkers/transactions/graph"
	"github.com/faultline/faultline/internal/checkers/transactions/levels"
)

type registerChecker struct {
	*check
	// before holds, for each write, the write whose value its transaction last read or wrote on that key, or none.
	before []int32
	// walk holds, for each write, one more than the write from which checkVersionCycles reached it.
	walk []int32
	// versionOf holds the place of each committed write's version among those of its key.
	versionOf []int32
}

// inferRegisters takes two passes, since a write of unknown outcome counts if a read of any key shows its transaction.
func (c *check) inferRegisters() {
	r := &registerChecker{
		check: c, before: slices.Repeat([]int32{none}, len(c.steps)), walk: make([]int32, len(c.steps)), versionOf: make([]int32, len(c.steps)),
	}
	c.extent = slices.Repeat([]int32{unplaced}, len(c.steps))
	usable := make([]bool, len(c.keys))
	c.eachKey(func(key int32) {
		if usable[key] = c.indexWrites(key); usable[key] {
			r.examine(key)
		}
	})
	c.eachKey(func(key int32) {
		if usable[key] {
			r.link(key)
		}
	})
}

func (r *registerChecker) examine(key int32) {
	for visit := range r.visits(key) {
		latest := int32(none)
		for i, id := range visit {
			if r.steps[id].writes {
				r.before[id], latest = latest, id
				continue
			}
			latest = r.examineRead(id)
			if i > 0 && r.steps[visit[i-1]].value != r.steps[id].value {
				r.reportInternal(id, visit[i-1])
			}
		}
	}
	r.checkVersionCycles(key)
	r.checkLostUpdates(key)
	// Any value may have overwritten any other, so only a register that is still null shows a loss.
	if reads := r.finalReads(key); len(reads) > 0 && !slices.ContainsFunc(reads, func(read int32) bool { return r.steps[read].value != history.Null }) {
		r.checkLostWrites(key, reads, func(int32) bool { return false })
	}
}

// examineRead returns the write that a read saw, or none.
func (r *registerChecker) examineRead(read int32) int32 {
	value := r.steps[read].value
	write := r.observe(value)
	switch {
	case value == history.Null:
		r.extent[read] = 0
	case write == none:
		r.reportUnwritten(read, value)
	case r.failed(write):
		r.reportAbortedRead(read, write)
	case r.txnOf(write) != r.txnOf(read):
		r.source[read], r.extent[read] = write, 0
		r.checkIntermediate(read)
	case write > read:
		r.reportFutureRead(read, write)
		return none
	}
	return write
}

// checkVersionCycles looks for values of which each was written only after the one before had been read. No level allows that.
func (r *registerChecker) checkVersionCycles(key int32) {
	for _, start := range r.stepsOn(key) {
		write := start
		for write != none && r.walk[write] == 0 {
			r.walk[write], write = start+1, r.before[write]
		}
		if write == none || r.walk[write] != start+1 {
			continue
		}
		r.report(levels.CyclicVersions, func(s *story) {
			var clauses []string
			for at := write; at != write || clauses == nil; at = r.before[at] {
				clauses = append(clauses, s.write(at)+" came after it had seen "+objects.Show(r.steps[r.before[at]].value))
			}
			s.say("On %s, %s. So each value is older than itself", r.keyName(write), strings.Join(clauses, ", and "))
		})
	}
}

// link adds the edges that need no search, and leaves the key's versions open.
func (r *registerChecker) link(key int32) {
	var versions []graph.Version
	var writes, initialReads []graph.Access
	for _, id := range r.stepsOn(key) {
		if r.steps[id].writes && r.isCommitted(id) {
			if r.versionOf[id] = int32(len(versions)); r.steps[id].last {
				versions, writes = append(versions, graph.Version{Write: r.access(id)}), append(writes, r.access(id))
			}
		}
	}
	for _, id := range r.stepsOn(key) {
		switch source := r.source[id]; {
		case source != none:
			r.graph.Add(r.access(source), r.access(id), graph.WR)
			v := &versions[r.versionOf[source]]
			v.Reads = append(v.Reads, r.access(id))
		case r.extent[id] == 0:
			initialReads = append(initialReads, r.access(id))
		}
	}
	r.graph.AddMissed(initialReads, writes)

	// A transaction's write is newer than what it had read, or else the two would form a G1c.
	overwritten := make([]bool, len(versions))
	for visit := range r.visits(key) {
		source, own := r.source[visit[0]], slices.IndexFunc(visit, func(id int32) bool { return r.steps[id].last })
		if source == none || own < 0 || !r.steps[source].last {
			continue
		}
		newer := r.access(visit[own])
		if r.writesFollowReads {
			r.graph.Add(r.access(source), newer, graph.WW)
		}
		// A second such transaction is a lost update, and has been reported as that.
		if older := r.versionOf[source]; !overwritten[older] {
			overwritten[older] = true
			r.graph.AddMissed(versions[older].Reads, []graph.Access{newer})
		}
	}
	if len(versions) > 1 {
		r.open = append(r.open, versions)
	}
}
