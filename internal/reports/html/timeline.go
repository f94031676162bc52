package html

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/faultline/faultline/internal/reports/outcome"
)

// timeline is what a run's scripts read; scripts/run/types.js describes it for them.
// Users' values travel as text, since a script's numbers are exact only up to 2^53.
type timeline struct {
	Timed bool  `json:"timed"`
	End   int64 `json:"end"`
	// Focus runs from the start of the first violation's witness to the end of its culprit.
	Focus      *[2]int64         `json:"focus"`
	Culprit    string            `json:"culprit,omitempty"`
	Clients    []string          `json:"clients,omitempty"`
	Nodes      []nodeLane        `json:"nodes,omitempty"`
	Items      []json.RawMessage `json:"items"`
	Faults     []json.RawMessage `json:"faults"`
	Logs       []json.RawMessage `json:"logs"`
	LogsCut    bool              `json:"logsCut,omitempty"`
	Messages   []json.RawMessage `json:"messages"`
	Milestones []milestone       `json:"milestones,omitempty"`
	Load       load              `json:"load"`
	Digest     *digest           `json:"digest"`
	Deliveries []deliveryColumn  `json:"deliveries,omitempty"`
	Views      []viewChange      `json:"views,omitempty"`
	Diameter   [][2]*int64       `json:"diameter,omitempty"`

	// omissions says, in sentences, what had no room.
	omissions []string
}

type itemRecord struct {
	Index int `json:"index"`
	// Closed is the index of an operation's completion.
	Closed  *int   `json:"closed,omitempty"`
	From    int64  `json:"from"`
	To      int64  `json:"to"`
	Kind    string `json:"kind"`
	Lane    int    `json:"lane"`
	Process string `json:"process"`
	Node    string `json:"node,omitempty"`
	Key     string `json:"key,omitempty"`
	Label   string `json:"label"`
	Error   string `json:"error,omitempty"`
	// Witness is 1 in the first violation's witness, and 2 in another's.
	Witness int `json:"witness,omitempty"`
}

type faultRecord struct {
	Index  int                 `json:"index"`
	From   int64               `json:"from"`
	To     int64               `json:"to"`
	Open   bool                `json:"open,omitempty"`
	Kind   string              `json:"kind"`
	Label  string              `json:"label"`
	Shape  string              `json:"shape,omitempty"`
	Nodes  []string            `json:"nodes,omitempty"`
	Links  map[string][]string `json:"links,omitempty"`
	Offset time.Duration       `json:"offset,omitempty"`
	Drift  float64             `json:"drift,omitempty"`
	Period time.Duration       `json:"period,omitempty"`
}

// subject is what a page centres on.
type subject struct {
	// witnesses holds the positions of each shown violation's lines; none is empty.
	witnesses [][]int
	// position and at are the last line of the first violation's culprit, or else the history's first.
	position int
	at       int64
}

func newSubject(t *trace, run outcome.Run) subject {
	var s subject
	for _, v := range head(run.Violations, maxViolations) {
		lines := t.positions(v.Witness)
		if len(lines) == 0 {
			continue
		}
		if s.witnesses = append(s.witnesses, lines); len(s.witnesses) == 1 {
			s.position = findCulprit(t, witnessEntries(t, lines), v).end()
			s.at = t.at[s.position]
		}
	}
	return s
}

func (s subject) first() []int {
	if len(s.witnesses) == 0 {
		return nil
	}
	return s.witnesses[0]
}

// where completes a sentence about what was kept.
func (s subject) where() string {
	if s.first() == nil {
		return "from the start of the run"
	}
	return "around the violation"
}

func newTimeline(t *trace, e outcome.Evidence, s subject, faults []fault, operations int) *timeline {
	lanes := newClientLanes(t)
	tl := &timeline{Timed: t.timed, End: t.end, Clients: lanes.names, Load: measureLoad(t, operations)}
	if lines := s.first(); lines != nil {
		tl.Focus = &[2]int64{t.at[witnessEntries(t, lines)[0].first], s.at}
		if at := t.entryAt[s.position]; at != nowhere {
			tl.Culprit = itemID(t.ops[t.entries[at].first].Index)
		}
	}
	if lanes.shared {
		tl.omit("%s processes share %d lanes.", count(len(lanes.of)), len(lanes.names))
	}
	var nodes int
	if tl.Nodes, nodes = nodeLanes(t, s.first(), s.at); nodes > len(tl.Nodes) {
		tl.omit("Of %s nodes, the %d that were up %s have lanes.", count(nodes), len(tl.Nodes), s.where())
	}
	tl.addItems(t, s, lanes)
	tl.addFaults(t, s, faults)
	tl.addLogs(e.Logs, s)
	tl.addMessages(e.Messages, s)
	return tl
}

func (tl *timeline) omit(format string, args ...any) {
	tl.omissions = append(tl.omissions, fmt.Sprintf(format, args...))
}

func (tl *timeline) addItems(t *trace, s subject, lanes clientLanes) {
	const maxOverlapping = 1000
	entryNear := func(position int) int {
		at, _ := slices.BinarySearchFunc(t.entries, position, func(e entry, i int) int { return cmp.Compare(e.first, i) })
		return at
	}
	witness, centres := map[int]int{}, []int{entryNear(s.position)}
	var wanted []int
	for n, lines := range s.witnesses {
		for _, i := range slices.Backward(lines) {
			at := int(t.entryAt[i])
			witness[at], wanted = cmp.Or(witness[at], min(n+1, 2)), append(wanted, at)
		}
		centres = append(centres, entryNear(lines[0]), entryNear(lines[len(lines)-1]))
	}
	items := newSelection(len(t.entries), itemBudget, func(i int) any { return newItemRecord(t, t.entries[i], lanes, witness[i]) })
	for _, i := range wanted {
		items.add(i)
	}
	// An operation that began long before the violation may still have been running.
	for i, overlapping := entryNear(s.position)-1, 0; i >= 0 && overlapping < maxOverlapping; i-- {
		if e := t.entries[i]; e.last == nowhere || e.last >= s.position {
			items.add(i)
			overlapping++
		}
	}
	tl.Items = items.spread(centres...).records()
	if items.dropped() > 0 {
		tl.Digest = newDigest(t, tl.Load, lanes, items)
		tl.omit("This page lists %s of the %s operations and events, %s. The other %s are summarised as counts for each client and outcome; the charts and totals cover them all.",
			count(len(tl.Items)), count(items.total), s.where(), count(items.dropped()))
	}
}

func newItemRecord(t *trace, e entry, lanes clientLanes, witness int) itemRecord {
	op, limit := &t.ops[e.first], valueLimit
	if witness > 0 {
		limit = sentenceLimit
	}
	record := itemRecord{
		Index: op.Index, From: t.at[e.first], To: t.until(e.last), Kind: t.kind(e), Lane: nowhere,
		Process: name(op.Process.String()), Node: name(t.node(e.first)), Key: t.key(e), Label: t.label(e, limit), Witness: witness,
	}
	if t.isOperation(e) {
		record.Lane = lanes.of[op.Process.Client]
		if e.last != nowhere {
			record.Closed, record.Error = &t.ops[e.last].Index, brief(t.ops[e.last].Error, limit)
		}
	}
	return record
}

func (tl *timeline) addFaults(t *trace, s subject, faults []fault) {
	kept := newSelection(len(faults), faultBudget, func(i int) any { return newFaultRecord(t, faults[i]) })
	next, _ := slices.BinarySearchFunc(faults, s.position, func(f fault, i int) int { return cmp.Compare(f.first, i) })
	for i, f := range faults[:next] {
		if f.overlaps(s.position, s.position) {
			kept.add(i)
		}
	}
	if tl.Faults = kept.spread(next).records(); kept.dropped() > 0 {
		tl.omit("It shows %s of the %s faults, %s.", count(len(tl.Faults)), count(len(faults)), s.where())
	}
}

func newFaultRecord(t *trace, f fault) faultRecord {
	shown := func(nodes []string) (out []string) {
		for _, node := range head(nodes, maxNodeLanes) {
			out = append(out, name(node))
		}
		return out
	}
	record := faultRecord{
		Index: t.ops[f.first].Index, From: t.at[f.first], To: t.until(f.last), Open: f.last == nowhere,
		Kind: name(f.kind), Label: f.describe(), Shape: name(f.line.Shape), Nodes: shown(f.nodes()),
		Links: map[string][]string{}, Offset: f.line.Offset, Drift: f.line.Drift, Period: f.line.Period,
	}
	for from, to := range f.line.Links {
		record.Links[name(from)] = shown(to)
	}
	return record
}

func (tl *timeline) addLogs(paths map[string]string, s subject) {
	excerpt := readLogs(paths, s.at)
	kept := newSelection(len(excerpt.lines), logBudget, func(i int) any {
		line := excerpt.lines[i]
		line.Text = brief(line.Text, valueLimit)
		return line
	})
	next, _ := slices.BinarySearchFunc(excerpt.lines, s.at, func(l logLine, at int64) int { return cmp.Compare(l.At, at) })
	tl.Logs = kept.spread(next).records()
	if tl.LogsCut = excerpt.cut || kept.dropped() > 0; tl.LogsCut {
		tl.omit("It holds %s of the nodes' logs, %s; the rest is in the run's logs folder.", plural(len(tl.Logs), "line"), s.where())
	}
	if len(excerpt.unread) > 0 {
		tl.omit("The logs of %s could not be read.", names(excerpt.unread))
	}
}

func (tl *timeline) addMessages(messages []outcome.Message, s subject) {
	messages = slices.SortedStableFunc(slices.Values(messages), func(a, b outcome.Message) int { return cmp.Compare(a.Sent, b.Sent) })
	kept := newSelection(len(messages), messageBudget, func(i int) any {
		m := messages[i]
		m.From, m.To, m.Type, m.Body = name(m.From), name(m.To), name(m.Type), brief(m.Body, valueLimit)
		return m
	})
	next, _ := slices.BinarySearchFunc(messages, s.at, func(m outcome.Message, at int64) int { return cmp.Compare(int64(m.Sent), at) })
	if tl.Messages = kept.spread(next).records(); kept.dropped() > 0 {
		tl.omit("It holds %s of the %s messages in messages.jsonl, %s.", count(len(tl.Messages)), count(len(messages)), s.where())
	}
}
