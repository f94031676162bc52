// Package levels holds the isolation levels and the anomalies that each forbids, under
// the names that Elle and Adya's thesis give them.
package levels

import (
	"fmt"
	"slices"
	"strings"

	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
)

// Param is the parameter that names the levels to check.
var Param = params.Spec{
	Name: "consistency", Kind: params.Text, Default: "strict-serializable",
	Doc: "the isolation level: read-uncommitted, read-committed, repeatable-read, snapshot-isolation, serializable, " +
		"strict-serializable or another of Elle's; several may have commas between",
}

// Anomaly is a breach that one key shows, with no need to look for a cycle.
type Anomaly uint8

// The anomalies, gravest first.
const (
	UnwrittenValue Anomaly = iota
	DuplicateElements
	CyclicVersions
	AbortedRead
	DirtyUpdate
	IntermediateRead
	FutureRead
	LostUpdate
	LostWrite
	IncompatibleOrder
	AppendOrder
	Internal
	// Anomalies is how many there are.
	Anomalies
)

func (a Anomaly) String() string {
	return [...]string{
		"unwritten-value", "duplicate-elements", "cyclic-versions", "G1a", "dirty-update", "G1b", "future-read",
		"lost-update", "lost-write", "incompatible-order", "append-order", "internal",
	}[a]
}

// Set is a set of anomalies.
type Set uint16

// Has reports whether the set holds the anomaly.
func (s Set) Has(a Anomaly) bool { return s&(1<<a) != 0 }

// Cycles says which cycles of dependencies a level forbids. Each includes those before it.
type Cycles uint8

// The classes of cycle.
const (
	WriteCycles    Cycles = iota // G0: of write-write dependencies alone
	FlowCycles                   // G1c: of write-write and write-read dependencies
	SnapshotCycles               // G-single and G-nonadjacent: with no two read-write dependencies in a row
	AllCycles                    // G2-item
)

// Order says what orders transactions besides their data. Each includes those before it.
type Order uint8

// The orders.
const (
	DataOrder     Order = iota
	SessionOrder        // a client's transactions come in the order in which it ran them
	RealTimeOrder       // a transaction comes after all that completed before it began
)

// Visibility is a rule on what a transaction sees, for the levels between read committed and snapshot isolation.
type Visibility uint8

// The rules.
const (
	AnyCommitted  Visibility = iota
	MonotonicView            // once it has read one of another's writes, its later reads show the rest
	AtomicView               // if it reads one of another's writes, all its reads show the rest
	CausalView               // it misses nothing that it depends on: there is no G-single
)

// Level is an isolation level.
type Level struct {
	Name       string
	Forbids    Set
	Cycles     Cycles
	Order      Order
	Visibility Visibility
}

const (
	uncommitted Set = 1<<UnwrittenValue | 1<<DuplicateElements | 1<<CyclicVersions | 1<<LostWrite
	committed       = uncommitted | 1<<AbortedRead | 1<<DirtyUpdate | 1<<IntermediateRead | 1<<FutureRead | 1<<IncompatibleOrder
	repeatable      = committed | 1<<AppendOrder | 1<<LostUpdate
	snapshot        = repeatable | 1<<Internal
)

// Main holds the levels of which every result says whether they hold.
var Main = []Level{
	{Name: "read-uncommitted", Forbids: uncommitted, Cycles: WriteCycles},
	{Name: "strong-session-read-uncommitted", Forbids: uncommitted, Cycles: WriteCycles, Order: SessionOrder},
	{Name: "strong-read-uncommitted", Forbids: uncommitted, Cycles: WriteCycles, Order: RealTimeOrder},
	{Name: "read-committed", Forbids: committed, Cycles: FlowCycles},
	{Name: "strong-session-read-committed", Forbids: committed, Cycles: FlowCycles, Order: SessionOrder},
	{Name: "strong-read-committed", Forbids: committed, Cycles: FlowCycles, Order: RealTimeOrder},
	{Name: "snapshot-isolation", Forbids: snapshot, Cycles: SnapshotCycles},
	{Name: "strong-session-snapshot-isolation", Forbids: snapshot, Cycles: SnapshotCycles, Order: SessionOrder},
	{Name: "strong-snapshot-isolation", Forbids: snapshot, Cycles: SnapshotCycles, Order: RealTimeOrder},
	{Name: "repeatable-read", Forbids: repeatable, Cycles: AllCycles},
	{Name: "strong-session-repeatable-read", Forbids: repeatable, Cycles: AllCycles, Order: SessionOrder},
	{Name: "strong-repeatable-read", Forbids: repeatable, Cycles: AllCycles, Order: RealTimeOrder},
	{Name: "serializable", Forbids: snapshot, Cycles: AllCycles},
	{Name: "strong-session-serializable", Forbids: snapshot, Cycles: AllCycles, Order: SessionOrder},
	{Name: "strict-serializable", Forbids: snapshot, Cycles: AllCycles, Order: RealTimeOrder},
}

// others are judged only when they are asked for.
var others = []Level{
	{Name: "cursor-stability", Forbids: repeatable, Cycles: FlowCycles},
	{Name: "monotonic-atomic-view", Forbids: committed | 1<<AppendOrder, Cycles: FlowCycles, Visibility: MonotonicView},
	{Name: "read-atomic", Forbids: committed | 1<<AppendOrder | 1<<Internal, Cycles: FlowCycles, Visibility: AtomicView},
	{Name: "consistent-view", Forbids: repeatable, Cycles: FlowCycles, Visibility: CausalView},
	{Name: "parallel-snapshot-isolation", Forbids: snapshot, Cycles: FlowCycles, Visibility: CausalView},
}

// aliases pairs other spellings, Adya's among them, with the levels' names.
var aliases = [][2]string{
	{"strong-serializable", "strict-serializable"}, {"conflict-serializable", "serializable"},
	{"pl-1", "read-uncommitted"}, {"pl-2", "read-committed"}, {"pl-cs", "cursor-stability"}, {"pl-2+", "consistent-view"},
	{"pl-si", "snapshot-isolation"}, {"pl-2.99", "repeatable-read"}, {"pl-3", "serializable"}, {"pl-ss", "strict-serializable"},
	{"strong-session-pl-1", "strong-session-read-uncommitted"}, {"strong-pl-1", "strong-read-uncommitted"},
	{"strong-session-pl-2", "strong-session-read-committed"}, {"strong-pl-2", "strong-read-committed"},
}

// refused holds the consistency models that have a name in Elle and no check here.
var refused = []string{
	"causal", "causal-cerone", "prefix", "update-atomic", "update-serializable", "view-serializable", "session-serializable",
	"forward-consistent-view", "monotonic-view", "monotonic-snapshot-read", "item-cut-isolation", "predicate-cut-isolation",
	"linearizable", "sequential", "pram", "monotonic-reads", "monotonic-writes", "read-your-writes", "writes-follow-reads",
	"1sr", "strict-1sr", "pl-2l", "pl-3u", "pl-fcv", "pl-msr", "rola",
}

// Parse returns the levels that a value of Param names.
func Parse(names string) ([]Level, error) {
	var found []Level
	for name := range strings.SplitSeq(names, ",") {
		level, err := find(text.Fold(strings.TrimPrefix(strings.TrimSpace(name), ":")))
		if err != nil {
			return nil, fmt.Errorf("parameter %s: %w", Param.Name, err)
		}
		found = append(found, level)
	}
	return found, nil
}

func find(name string) (Level, error) {
	if slices.Contains(refused, name) {
		return Level{}, fmt.Errorf("faultline cannot judge %s; check a level above or below it, such as read-atomic, snapshot-isolation or strict-serializable", name)
	}
	for _, alias := range aliases {
		if name == alias[0] {
			name = alias[1]
		}
	}
	all := slices.Concat(Main, others)
	names := make([]string, len(all))
	for i, level := range all {
		names[i] = level.Name
	}
	name, err := text.Match("level", name, names)
	if err != nil {
		return Level{}, err
	}
	return all[slices.Index(names, name)], nil
}

// Strongest returns those of some Main levels that no other of them implies.
func Strongest(names []string) (strongest []string) {
	given := slices.DeleteFunc(slices.Clone(Main), func(l Level) bool { return !slices.Contains(names, l.Name) })
	for _, l := range given {
		implies := func(other Level) bool {
			return other != l && other.Forbids&l.Forbids == l.Forbids && other.Cycles >= l.Cycles && other.Order >= l.Order
		}
		if !slices.ContainsFunc(given, implies) {
			strongest = append(strongest, l.Name)
		}
	}
	return strongest
}
