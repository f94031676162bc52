package membership

import (
	"fmt"
	"slices"
	"strings"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/text"
)

const maxMembersShown = 80

func (v *view) String() string {
	return fmt.Sprintf("group %s {%s}", objects.Show(v.group), text.Shorten(strings.Join(v.members, ", "), maxMembersShown))
}

// change is a life's step from one group to another.
type change struct{ from, to *view }

// changes returns every change, in the order of the history.
func (h *record) changes() []change {
	var all []change
	current := map[*life]*view{}
	for _, v := range h.views {
		before := current[v.owner]
		if before != nil && before.group == v.group {
			continue
		}
		if current[v.owner] = v; before != nil {
			all = append(all, change{before, v})
		}
	}
	return all
}

// judgeAgreement judges G2, G3 and G4.
func (j *judge) judgeAgreement() {
	firstView := map[history.Value]*view{}
	for _, v := range j.views {
		if !v.holds(v.owner.node) {
			j.Violate(reflexivity, lines(v.line), "%s joined %s, which does not hold it.", v.owner.node, v)
		}
		if first := firstView[v.group]; first == nil {
			firstView[v.group] = v
		} else if !slices.Equal(first.members, v.members) {
			j.Violate(sameMembers, lines(first.line, v.line), "%s saw %s, but %s saw %s.", first.owner.node, first, v.owner.node, v)
		}
	}
	firstChange := map[history.Value]change{}
	for _, c := range j.changes() {
		if first, known := firstChange[c.from.group]; !known {
			firstChange[c.from.group] = c
		} else if first.to.group != c.to.group {
			j.Violate(sameHistory, lines(first.from.line, first.to.line, c.from.line, c.to.line), "After group %s, %s joined %s, but %s joined %s.",
				objects.Show(c.from.group), first.to.owner.node, first.to, c.to.owner.node, c.to)
		}
	}
	j.Figure("groups", history.Of(len(firstView)))
}
