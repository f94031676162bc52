package html

import (
	"fmt"
	"strings"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/reports/outcome"
)

// fault is a stretch, or for churn an instant, in which the nemesis did something.
type fault struct {
	kind string
	// first and last are positions in the history; last is nowhere if it never stopped.
	first, last int
	line        outcome.FaultLine
	// foreign is the value of a line that another tool wrote.
	foreign history.Value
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
		if !op.Process.IsNemesis() || op.F == outcome.Measured || strings.HasPrefix(op.F, "skip-") {
			continue
		}
		if op.F == outcome.Begin || op.F == history.Settled {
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
	if kind, found := strings.CutPrefix(f, "start-"); found {
		return kind, true, false
	}
	if kind, found := strings.CutPrefix(f, "stop-"); found {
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
	f.line, f.foreign = outcome.FaultLine{}, op.Value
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
	switch nemesis.Kind(f.kind) {
	case nemesis.Partition:
		return describePartition(line)
	case nemesis.Crash:
		return who + " killed"
	case nemesis.Pause:
		return who + " frozen"
	case nemesis.Delay:
		if line.Jitter == 0 {
			return fmt.Sprintf("messages take %s %s", span(line.Delay), describeLinks(line))
		}
		return fmt.Sprintf("messages take %s ± %s %s", span(line.Delay), span(line.Jitter), describeLinks(line))
	case nemesis.Loss:
		return percent(line.Chance) + " of messages lost " + describeLinks(line)
	case nemesis.Duplicate:
		return percent(line.Chance) + " of messages sent twice " + describeLinks(line)
	case nemesis.Reorder:
		return percent(line.Chance) + " of messages overtaken " + describeLinks(line)
	case nemesis.Skew:
		return describeClock(line)
	case nemesis.Churn:
		return describeChurn(line)
	}
	return who
}

func describePartition(line outcome.FaultLine) string {
	who := names(line.Nodes)
	switch nemesis.Shape(line.Shape) {
	case nemesis.OneWay:
		return "nothing from " + who + " reaches the others"
	case nemesis.Ring:
		return "each node reaches a different majority"
	case nemesis.Flapping:
		return who + " cut off and back every " + span(line.Period)
	case nemesis.Leader:
		return "the leader, " + who + ", cut off from the rest"
	case nemesis.Bridge:
		if middle := len(line.Nodes) / 2; middle > 0 {
			return fmt.Sprintf("%s cut off from %s; %s reaches both", names(line.Nodes[:middle]), names(line.Nodes[middle+1:]), name(line.Nodes[middle]))
		}
	}
	return who + " cut off from the rest"
}

func describeLinks(line outcome.FaultLine) string {
	switch shape := nemesis.Shape(line.Shape); {
	case shape == nemesis.All:
		return "on every link"
	case shape == nemesis.Some:
		return "on some links"
	case shape == nemesis.OnePair && len(line.Nodes) == 2:
		return "from " + name(line.Nodes[0]) + " to " + name(line.Nodes[1])
	}
	return "to and from " + names(line.Nodes)
}

func describeClock(line outcome.FaultLine) string {
	var effects []string
	switch {
	case line.Period > 0:
		effects = append(effects, fmt.Sprintf("jumps by %s and back every %s", span(line.Offset), span(line.Period)))
	case line.Offset > 0:
		effects = append(effects, span(line.Offset)+" ahead")
	case line.Offset < 0:
		effects = append(effects, span(-line.Offset)+" behind")
	}
	if line.Drift > 0 {
		effects = append(effects, "runs "+number(100*line.Drift)+"% fast")
	} else if line.Drift < 0 {
		effects = append(effects, "runs "+number(-100*line.Drift)+"% slow")
	}
	return strings.Join(effects, ", ") + " on " + names(line.Nodes)
}

func describeChurn(line outcome.FaultLine) string {
	var changes []string
	if line.Join != "" {
		changes = append(changes, name(line.Join)+" joins")
	}
	if len(line.Nodes) > 0 && nemesis.Departure(line.Depart) == nemesis.Leaves {
		changes = append(changes, names(line.Nodes)+" leaves")
	} else if len(line.Nodes) > 0 {
		changes = append(changes, names(line.Nodes)+" crashes")
	}
	return strings.Join(changes, ", ")
}
