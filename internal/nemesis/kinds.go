package nemesis

import (
	"slices"
	"strconv"
)

type kindEntry struct {
	kind   Kind
	doc    string
	shapes []Shape
	plan   Planner
}

var (
	processShapes = []Shape{One, Minority, Majority, All, Leader}
	linkShapes    = []Shape{All, One, OnePair, Some}
)

// kindTable is a function because the planners refer back to it.
func kindTable() []kindEntry {
	return []kindEntry{
		{Partition, "drops all traffic between groups of nodes", []Shape{One, Halves, Majority, Bridge, Ring, OneWay, Flapping, Leader}, planPartitions},
		{Crash, "kills nodes and restarts them", processShapes, planCrashes},
		{Pause, "freezes nodes and lets them go on", processShapes, planPauses},
		{Delay, "holds messages back, with jitter", linkShapes, planDelays},
		{Loss, "drops a share of the messages", linkShapes, planChances(Loss)},
		{Duplicate, "delivers a share of the messages twice", linkShapes, planChances(Duplicate)},
		{Reorder, "lets later messages pass earlier ones", linkShapes, planChances(Reorder)},
		{Skew, "makes clocks jump, drift and strobe", processShapes, planClocks},
		{Churn, "adds nodes with new names while others leave or crash", []Shape{Random, Oldest, Active}, planChurn},
	}
}

// Kinds returns every kind of fault.
func Kinds() []Kind {
	var kinds []Kind
	for _, entry := range kindTable() {
		kinds = append(kinds, entry.kind)
	}
	return kinds
}

func (k Kind) entry() kindEntry {
	table := kindTable()
	if i := slices.IndexFunc(table, func(e kindEntry) bool { return e.kind == k }); i >= 0 {
		return table[i]
	}
	return kindEntry{}
}

// Doc says in a few words what the kind does.
func (k Kind) Doc() string { return k.entry().doc }

// Shapes returns the shapes that the kind takes; the first is its default.
func (k Kind) Shapes() []Shape { return k.entry().shapes }

// ParamNames returns the parameters that only mean something with the kind on.
// Where the first is a number, it is the fault's strength.
func (k Kind) ParamNames() []string {
	switch k {
	case Partition, Crash, Pause:
		return []string{string(k) + "-shapes"}
	case Skew:
		return []string{"skew"}
	case Churn:
		return []string{"churn-rate", "churn-process", "churn-victims"}
	}
	return []string{string(k)}
}

// OnLinks reports whether the kind acts on traffic, not on nodes.
func (k Kind) OnLinks() bool {
	return k == Partition || k == Delay || k == Loss || k == Duplicate || k == Reorder
}

func shapeNames(k Kind) []string {
	var names []string
	for _, shape := range k.Shapes() {
		names = append(names, string(shape))
	}
	return names
}

// NodeName returns the name of the nth node to exist, counting from 1.
func NodeName(n int) string { return "n" + strconv.Itoa(n) }
