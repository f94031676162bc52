package occ

import (
	"slices"

	"github.com/faultline/faultline/checkers/history"
)

// impatience is after how many unanswered inquiries the CommitOnTimeout bug strikes.
const impatience = 2

// intent is a transaction for which the shard has voted yes. Its entries are locks, until the coordinator's decision.
type intent struct {
	id, coordinator string
	entries         []entry
}

func listKey(key history.Value) string { return "list " + key.String() }

func (n *node) lookUp(keys []entry) []entry {
	found := make([]entry, len(keys))
	for i, e := range keys {
		list := n.env.Load(listKey(e.Key))
		found[i] = entry{e.Key, list, list}
	}
	return found
}

func (n *node) intentOf(id string) int {
	return slices.IndexFunc(n.prepared, func(i intent) bool { return i.id == id })
}

// prepare returns the shard's vote.
func (n *node) prepare(coordinator string, m prepare) bool {
	if n.intentOf(m.ID) >= 0 {
		return true
	}
	// A late copy of the message must not prepare a transaction again.
	if n.env.Load("resolved "+m.ID) != history.Null || slices.ContainsFunc(m.Entries, n.conflicts) {
		return false
	}
	if !m.ReadOnly {
		n.prepared = append(n.prepared, intent{m.ID, coordinator, m.Entries})
		n.saveIntents()
		n.inquireLater(m.ID, 0)
	}
	return true
}

// conflicts reports whether an entry's list has changed since it was fetched, or is locked against it.
func (n *node) conflicts(e entry) bool {
	if n.env.Load(listKey(e.Key)) != e.Old && (n.bug != NoWriteCheck || !e.writes()) {
		return true
	}
	return slices.ContainsFunc(n.prepared, func(other intent) bool {
		return slices.ContainsFunc(other.entries, func(lock entry) bool {
			return lock.Key == e.Key && (lock.writes() || e.writes() && n.bug != NoReadLocks)
		})
	})
}

func (n *node) inquireLater(id string, unanswered int) {
	n.env.After(resendEvery, func() {
		switch at := n.intentOf(id); {
		case at < 0:
		case n.bug == CommitOnTimeout && unanswered == impatience:
			n.resolve(id, true)
		default:
			n.env.Send(n.prepared[at].coordinator, inquiry{id})
			n.inquireLater(id, unanswered+1)
		}
	})
}

// resolve drops the intent last, so that a crash halfway only makes the shard store the same lists again.
func (n *node) resolve(id string, commit bool) {
	at := n.intentOf(id)
	if at < 0 {
		return
	}
	for _, e := range n.prepared[at].entries {
		if commit && e.writes() {
			n.env.Save(listKey(e.Key), e.New)
		}
	}
	n.env.Save("resolved "+id, history.Of(true))
	n.prepared = slices.Delete(n.prepared, at, at+1)
	n.saveIntents()
}

// saveIntents stores each as [id, coordinator, entry...], since encoding/json would take most of a simulated run's time.
func (n *node) saveIntents() {
	intents := make([]history.Value, len(n.prepared))
	for i, prepared := range n.prepared {
		fields := []history.Value{history.Text(prepared.id), history.Text(prepared.coordinator)}
		for _, e := range prepared.entries {
			fields = append(fields, history.List(e.Key, e.Old, e.New))
		}
		intents[i] = history.List(fields...)
	}
	n.env.Save("intents", history.List(intents...))
}

func (n *node) recoverIntents() {
	intents, _ := n.env.Load("intents").List()
	for _, stored := range intents {
		fields, _ := stored.List()
		var i intent
		i.id, _ = fields[0].Text()
		i.coordinator, _ = fields[1].Text()
		for _, field := range fields[2:] {
			e, _ := field.List()
			i.entries = append(i.entries, entry{e[0], e[1], e[2]})
		}
		n.prepared = append(n.prepared, i)
		n.inquireLater(i.id, 0)
	}
}
