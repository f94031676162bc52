package html

import (
	"cmp"
	"slices"
	"strings"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/reports/outcome"
)

const (
	maxViewChanges    = 600
	maxDiameterPoints = 2000
)

// viewChange is a node's adoption of a view of its group.
type viewChange struct {
	Node    string `json:"node"`
	At      int64  `json:"at"`
	Index   int    `json:"index"`
	Group   string `json:"group"`
	Members string `json:"members"`
}

// addViews keeps the view events around the subject.
func (tl *timeline) addViews(t *trace, s subject) {
	var lines []int
	for _, e := range t.entries {
		if t.ops[e.first].F == "view" && !t.isOperation(e) {
			lines = append(lines, e.first)
		}
	}
	centre, _ := slices.BinarySearch(lines, s.position)
	for _, i := range around(lines, centre, maxViewChanges) {
		var view struct {
			Group   history.Value
			Members []history.Value
		}
		if t.ops[i].Value.Decode(&view) != nil {
			continue
		}
		var members []string
		for _, member := range view.Members {
			members = append(members, bare(member))
		}
		slices.SortFunc(members, compareNames)
		tl.Views = append(tl.Views, viewChange{
			Node: name(t.node(i)), At: t.at[i], Index: t.ops[i].Index,
			Group: name(bare(view.Group)), Members: cmp.Or(brief(strings.Join(members, " "), labelLimit), "nobody"),
		})
	}
	if len(lines) > maxViewChanges {
		tl.omit("It draws %d of the %s changes of view, %s.", maxViewChanges, count(len(lines)), s.where())
	}
}

// addDiameter keeps the discovery checker's pairs of a time and a diameter, or null for a graph in pieces.
func (tl *timeline) addDiameter(run outcome.Run) {
	var points [][2]*int64
	if run.Figures["diameter"].Decode(&points) != nil {
		return
	}
	points = slices.DeleteFunc(points, func(p [2]*int64) bool { return p[0] == nil })
	tl.Diameter = points[max(0, len(points)-maxDiameterPoints):]
	if len(points) > maxDiameterPoints {
		tl.omit("It draws the last %s of the %s measurements of the diameter.", count(maxDiameterPoints), count(len(points)))
	}
}
