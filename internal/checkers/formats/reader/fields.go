package reader

import (
	"fmt"
	"maps"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/text"
)

// lookalikes are names that users give to a field by mistake.
var lookalikes = map[field][]string{
	fieldValue: {"val", "vals", "v", "values", "vaule", "valeu", "vlaue", "valu"},
	fieldKey:   {"k", "keys", "kye", "register", "object"},
	fieldTime:  {"t", "ts", "timestamp", "time-ns", "tiem"},
	fieldNode:  {"server", "host", "replica", "nodes"},
	fieldFinal: {"is-final", "fianl"},
}

// bare are the operations that carry no value in any model.
var bare = []string{"acquire", "release", "join", "leave"}

// fieldSet holds unknown fields, each as the bit of its place in fieldAudit.names.
type fieldSet uint64

const maxUnknownFields = 64

// fieldAudit finds fields that are missing or misnamed. Unknown fields are
// allowed, since Jepsen's entries have many, and an absent value is null. Yet a
// file that says "val" for "value" would be all nulls, and valid under any model.
type fieldAudit struct {
	// names holds the unknown fields' names, and places finds one by its JSON text.
	names  []string
	places map[string]int
	// valueLookalikes are the unknown fields that seem to be meant as the value.
	valueLookalikes fieldSet

	// The rest is about clients' entries. known has the bit of each field that one of them has.
	entries               int
	known                 uint16
	onSome, onAll, valued fieldSet
	// valueless holds, for each f, the operations that succeeded with a value on neither line.
	valueless map[string]*valueless
}

type valueless struct {
	count int
	// line is the first one's, and unknown holds that entry's unknown fields.
	line    int32
	unknown fieldSet
}

// unknownField returns the set of one unknown field, whose name is given as JSON.
func (a *fieldAudit) unknownField(key []byte) fieldSet {
	place, seen := a.places[string(key)]
	if !seen {
		if place = len(a.names); place == maxUnknownFields {
			return 0
		}
		if a.places == nil {
			a.places = map[string]int{}
		}
		name := unquote(history.Value(key))
		a.places[string(key)], a.names = place, append(a.names, name)
		if resembles(name, fieldValue) {
			a.valueLookalikes |= 1 << place
		}
	}
	return 1 << place
}

func resembles(name string, meant field) bool {
	return slices.Contains(lookalikes[meant], text.Fold(strings.Trim(name, ":?")))
}

func (a *fieldAudit) namesOf(set fieldSet) (names []string) {
	for ; set != 0; set &= set - 1 {
		names = append(names, a.names[bits.TrailingZeros64(uint64(set))])
	}
	return names
}

// Quote lists names of fields for a message.
func Quote(names []string) string {
	const mostNames, mostBytes = 6, 40
	var quoted []string
	for _, name := range names[:min(len(names), mostNames)] {
		quoted = append(quoted, strconv.Quote(text.Shorten(name, mostBytes)))
	}
	return strings.Join(quoted, ", ")
}

// note takes in the entry that follows the earlier ones.
func (a *fieldAudit) note(r *record, earlier []history.Op) error {
	if r.op.Process.IsNemesis() || !r.op.Process.IsClient() && r.op.Type == history.Info {
		return nil
	}
	if a.entries++; a.entries == 1 {
		a.onAll = r.unknown
	}
	a.known, a.onSome, a.onAll = a.known|r.seen, a.onSome|r.unknown, a.onAll&r.unknown
	switch {
	case r.seen&(1<<fieldValue) != 0:
		a.valued |= r.unknown
	case r.unknown&a.valueLookalikes != 0:
		return fmt.Errorf(`the entry has %s but no "value"; rename the field`, Quote(a.namesOf(r.unknown&a.valueLookalikes)))
	case r.op.Type == history.OK && !slices.Contains(bare, r.op.F) && argumentOf(r.op.Process, earlier) == history.Null:
		if a.valueless == nil {
			a.valueless = map[string]*valueless{}
		}
		if a.valueless[r.op.F] == nil {
			a.valueless[r.op.F] = &valueless{line: r.op.Line, unknown: r.unknown}
		}
		a.valueless[r.op.F].count++
	}
	return nil
}

// argumentOf returns the value of a process's latest line. It looks back only so
// far, so that a file of completions without invocations is still read in linear time.
func argumentOf(process history.Process, earlier []history.Op) history.Value {
	const reach = 1 << 14
	for i := len(earlier) - 1; i >= max(0, len(earlier)-reach); i-- {
		if earlier[i].Process == process {
			return earlier[i].Value
		}
	}
	return history.Null
}

// conclude refuses a file whose values were plainly missed, and warns where they may have been.
func (a *fieldAudit) conclude(ops []history.Op) (warnings []string, err error) {
	byLine := func(f, g string) int { return int(a.valueless[f].line - a.valueless[g].line) }
	for _, f := range slices.SortedFunc(maps.Keys(a.valueless), byLine) {
		v, name := a.valueless[f], text.Shorten(f, 40)
		hasValue := func(op history.Op) bool { return op.F == f && op.Type == history.OK && op.Value != history.Null }
		switch instead := v.unknown &^ a.valued; {
		case instead != 0 && !slices.ContainsFunc(ops, hasValue):
			return nil, &Error{int(v.line), fmt.Errorf(`no successful %s has a "value"; if it is in %s, rename that field`, name, Quote(a.namesOf(instead)))}
		case a.known&(1<<fieldValue) == 0:
			return nil, &Error{int(v.line), fmt.Errorf(`the %s has no "value", and nor has any other operation`, name)}
		case len(warnings) < maxListed:
			warnings = append(warnings, fmt.Sprintf(`line %d: the %s succeeded without a "value", which is taken as null (%d in all)`, v.line, name, v.count))
		}
	}
	for _, meant := range []field{fieldKey, fieldTime, fieldNode, fieldFinal} {
		for _, name := range a.namesOf(a.onSome) {
			if a.known&(1<<meant) == 0 && resembles(name, meant) {
				warnings = append(warnings, fmt.Sprintf("the field %q is ignored; if it is the %s, rename it to %[2]q", name, fieldNames[meant]))
			}
		}
	}
	return warnings, nil
}

// possibleKeys returns the unknown fields that could be the key, unless a warning has named them.
func (a *fieldAudit) possibleKeys() []string {
	if a.known&(1<<fieldKey) != 0 {
		return nil
	}
	return slices.DeleteFunc(a.namesOf(a.onAll), func(name string) bool {
		return resembles(name, fieldKey) || resembles(name, fieldTime) || resembles(name, fieldNode)
	})
}
