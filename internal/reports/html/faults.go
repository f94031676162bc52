package html

import (
	"strings"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/nemesis"
)

// fault is a stretch, or for churn an instant, in which the nemesis did something.
type fault struct {
	kind string
	// first and last are positions in the history; last is nowhere if it never stopped.
	first, last int
	line        nemesis.Line
	// foreign is the value of a line that another tool wrote.
	foreign history.Value
	// traffic ends its description, if it acts on links.
	traffic string
}

// milestone is a nemesis line that marks a phase of the run.
type milestone struct {
	At   int64  `json:"at"`
	Text string `json:"text"`
}

type faultKey struct {
	kind string
	id   int
}

// readFaults pairs the nemesis lines: faultline's own by their id, and Jepsen's,
// which come twice each and have none, by their names.
func readFaults(t *trace) (faults []fault, milestones []milestone) {
	open := map[faultKey]int{}
	for i := range t.ops {
		op := &t.ops[i]
		if !op.Process.IsNemesis() || op.F == events.Measured || strings.HasPrefix(op.F, events.SkipFault) {
			continue
		}
		if op.F == events.Begin || op.F == history.Settled {
			milestones = append(milestones, milestone{At: t.at[i], Text: op.F})
			continue
		}
		f := newFault(op, i)
		_, killed := open[faultKey{kind: string(nemesis.Crash)}]
		kind, starts, stops := readFaultName(op.F, killed)
		f.kind = kind
		key := faultKey{kind, f.line.ID}
		at, isOpen := open[key]
		switch {
		case stops && isOpen:
			faults[at].last = i
			delete(open, key)
		case stops:
		case starts && isOpen:
			if op.Value != history.Null {
				faults[at].line, faults[at].foreign = f.line, f.foreign
			}
		case starts:
			open[key], f.last = len(faults), nowhere
			faults = append(faults, f)
		default:
			faults = append(faults, f)
		}
	}
	return faults, head(milestones, 16)
}

// readFaultName knows that Jepsen's bare "start" restarts nodes after a "kill",
// and otherwise starts a fault of no stated kind.
func readFaultName(f string, killed bool) (kind string, starts, stops bool) {
	if kind, found := strings.CutPrefix(f, events.StartFault); found {
		return kind, true, false
	}
	if kind, found := strings.CutPrefix(f, events.StopFault); found {
		return kind, false, true
	}
	switch {
	case f == "kill", f == "start" && killed:
		return string(nemesis.Crash), f == "kill", f == "start"
	case f == "pause", f == "resume":
		return string(nemesis.Pause), f == "pause", f == "resume"
	case f == "start", f == "stop":
		return "fault", f == "start", f == "stop"
	}
	return f, false, false
}

func newFault(op *history.Op, position int) fault {
	f := fault{first: position, last: position}
	if strings.Contains(string(op.Value), `"id":`) && op.Value.Decode(&f.line) == nil {
		return f
	}
	f.line, f.foreign = nemesis.Line{}, op.Value
	// Jepsen's partitions complete with [:isolated {node #{nodes that it does not hear}}].
	var unheard map[string][]string
	if items, _ := op.Value.List(); len(items) == 2 && items[0] == history.Text("isolated") && items[1].Decode(&unheard) == nil {
		f.line.Links = map[string][]string{}
		for _, to := range sortedNames(unheard) {
			for _, from := range unheard[to] {
				f.line.Links[from] = append(f.line.Links[from], to)
			}
		}
	}
	return f
}

// overlaps reports whether the fault was in force anywhere between two positions.
func (f fault) overlaps(first, last int) bool {
	return f.first <= last && (f.last == nowhere || f.last >= first)
}

// nodes returns those that it names, with the newcomer of churn.
func (f fault) nodes() []string {
	if f.line.Join == "" {
		return f.line.Nodes
	}
	return append([]string{f.line.Join}, f.line.Nodes...)
}

// describe says in a few words what the fault did, and to whom.
func (f fault) describe() string {
	line, who := f.line, names(f.line.Nodes)
	if f.foreign != history.Null {
		return brief(bare(f.foreign), labelLimit)
	}
	if line.Shape == "" && who == "" && line.Join == "" {
		return "no details recorded"
	}
	return brief(nemesis.Kind(f.kind).Describe(line), sentenceLimit) + f.traffic
}
