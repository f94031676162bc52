package isolation_test

import (
	"math/rand/v2"
	"slices"

	"github.com/faultline/faultline/checkers/history"
)

type step struct {
	writes     bool
	key, value int
	// list is what a read returned. A register's value is its last element.
	list []int
}

type txn struct {
	client, start, end int
	outcome            history.Type
	steps              []step
	// snapshot is how many commits it sees.
	snapshot int
	finished bool
}

// database is a multi-version store that keeps, or breaks, as much isolation as it is told to.
type database struct {
	lists bool
	// Of its clients' transactions, so many shares time out and fail.
	infoShare, failShare float64
	// lag is how many commits a snapshot may be behind.
	lag int
	// Commits abort on a newer write to a key that they wrote, and on one to a key that they read.
	checksWrites, checksReads bool
	// A read takes a snapshot of its own, and a read is damaged, so often.
	rereadShare, damageShare float64

	clients, liveKeys, maxLength, writesPerKey int

	rng      *rand.Rand
	commits  int
	versions map[int][]version
	live     []int
	written  map[int]int
}

type version struct{ commit, value int }

// run returns so many transactions, with the positions of their lines.
func (d database) run(seed uint64, count int) (all []*txn) {
	d.rng, d.versions, d.written = rand.New(rand.NewPCG(seed, 0)), map[int][]version{}, map[int]int{}
	for key := range d.liveKeys {
		d.live = append(d.live, key)
	}
	running, processes := make([]*txn, d.clients), make([]int, d.clients)
	for client := range processes {
		processes[client] = client
	}
	for line, open := 0, 0; len(all) < count || open > 0; {
		client := d.rng.IntN(d.clients)
		switch t := running[client]; {
		case t == nil && len(all) < count:
			running[client] = d.begin(processes[client], line)
			all, line, open = append(all, running[client]), line+1, open+1
		case t == nil:
		case !t.finished:
			d.execute(t)
		default:
			if t.outcome == history.Info {
				processes[client] += d.clients
			}
			t.end, running[client], line, open = line, nil, line+1, open-1
		}
	}
	return all
}

func (d *database) begin(client, line int) *txn {
	t := &txn{client: client, start: line, snapshot: max(0, d.commits-d.rng.IntN(d.lag+1)), steps: make([]step, 1+d.rng.IntN(d.maxLength))}
	for i := range t.steps {
		slot := d.rng.IntN(d.liveKeys)
		if d.written[d.live[slot]] == d.writesPerKey {
			d.live[slot] = slices.Max(d.live) + 1
		}
		if t.steps[i].key = d.live[slot]; d.rng.IntN(2) == 0 {
			d.written[d.live[slot]]++
			t.steps[i].writes, t.steps[i].value = true, d.written[d.live[slot]]
		}
	}
	return t
}

func (d *database) execute(t *txn) {
	t.finished, t.outcome = true, history.OK
	if d.checksReads && d.lag == 0 {
		t.snapshot = d.commits // as if it had held locks, which spares the aborts
	}
	updates := slices.ContainsFunc(t.steps, func(s step) bool { return s.writes })
	for i := range t.steps {
		s, versions := &t.steps[i], d.versions[t.steps[i].key]
		changed := len(versions) > 0 && versions[len(versions)-1].commit > t.snapshot
		if changed && (s.writes && d.checksWrites || !s.writes && updates && d.checksReads) {
			t.outcome = history.Fail
		}
		if !s.writes {
			s.list = d.read(t, i)
		}
	}
	if d.rng.Float64() < d.failShare {
		t.outcome = history.Fail
	}
	if t.outcome == history.OK {
		d.commits++
		for _, s := range t.steps {
			if s.writes {
				d.versions[s.key] = append(d.versions[s.key], version{d.commits, s.value})
			}
		}
	}
	if d.rng.Float64() < d.infoShare {
		t.outcome = history.Info
	}
}

func (d *database) read(t *txn, at int) (list []int) {
	key, snapshot := t.steps[at].key, t.snapshot
	if d.rng.Float64() < d.rereadShare {
		snapshot += d.rng.IntN(d.commits - snapshot + 1)
	}
	for _, v := range d.versions[key] {
		if v.commit <= snapshot {
			list = append(list, v.value)
		}
	}
	for _, s := range t.steps[:at] {
		if s.writes && s.key == key {
			list = append(list, s.value)
		}
	}
	if d.rng.Float64() < d.damageShare {
		switch place := d.rng.IntN(len(list) + 1); {
		case place == len(list):
			list = append(list, 1+d.rng.IntN(d.written[key]+1))
		case d.rng.IntN(2) == 0:
			list = slices.Delete(list, place, place+1)
		default:
			list[0], list[place] = list[place], list[0]
		}
	}
	if !d.lists && len(list) > 0 {
		return list[len(list)-1:]
	}
	return list
}

// historyOf returns the lines of transactions whose positions are distinct and start at 0.
func historyOf(all []*txn, lists bool) []history.Op {
	ops := make([]history.Op, 2*len(all))
	for _, t := range all {
		line := history.Op{Index: t.start, Time: history.NoTime, Process: history.Process{Client: t.client}, F: "txn", Value: t.value(lists, false)}
		ops[t.start] = line
		line.Index, line.Type, line.Value = t.end, t.outcome, t.value(lists, t.outcome == history.OK)
		ops[t.end] = line
	}
	return ops
}

func (t *txn) value(lists, answered bool) history.Value {
	steps := make([]history.Value, len(t.steps))
	for i, s := range t.steps {
		f, value := history.Value(`"r"`), history.Null
		switch {
		case s.writes && lists:
			f, value = `"append"`, history.Of(s.value)
		case s.writes:
			f, value = `"w"`, history.Of(s.value)
		case answered && lists:
			elements := make([]history.Value, len(s.list))
			for i, e := range s.list {
				elements[i] = history.Of(e)
			}
			value = history.List(elements...)
		case answered && len(s.list) > 0:
			value = history.Of(s.list[0])
		}
		steps[i] = history.List(f, history.Of(s.key), value)
	}
	return history.List(steps...)
}
