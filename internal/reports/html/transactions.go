package html

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/transactions/levels"
	"github.com/faultline/faultline/internal/checkers/transactions/witness"
)

const (
	// maxCycle is the longest cycle that fits the picture. A longer one is only told.
	maxCycle = 12
	// The transactions are discs on a circle. Arrows follow the circle, and their labels stand outside it.
	cycleRadius, discRadius, labelRadius = 78.0, 17.0, 92.0
	keyLabelLimit                        = 10
)

// cyclePicture is a cycle of dependencies, clockwise from the top left.
type cyclePicture struct {
	Edges []cycleEdge
	// Rest is what the violation's message says after the edges.
	Rest string
}

// cycleEdge is a dependency, and the transaction that it starts from.
type cycleEdge struct {
	Name, Select    string
	X, Y            float64
	Kind, Key, Says string
	// Arc and Head are SVG paths.
	Arc, Head      string
	LabelX, LabelY float64
	Anchor         string
}

// castOf returns the names that a violation gives to transactions, by the entries that they are.
func castOf(t *trace, v checkers.Violation) map[entry]string {
	var cast []witness.Transaction
	_ = v.Details[witness.TransactionsDetail].Decode(&cast) // a user's checker may mean something else by the name
	names := map[entry]string{}
	for _, txn := range cast {
		if at := t.position(txn.Index); at != nowhere && t.entryAt[at] != nowhere {
			names[t.entries[t.entryAt[at]]] = name(txn.Name)
		}
	}
	return names
}

func newCyclePicture(t *trace, v checkers.Violation, cast map[entry]string) *cyclePicture {
	var edges []witness.Edge
	if v.Details[witness.CycleDetail].Decode(&edges) != nil || len(edges) < 2 || len(edges) > maxCycle {
		return nil
	}
	selects := map[string]string{}
	for e, name := range cast {
		selects[name] = itemID(t.ops[e.first].Index)
	}
	point := func(angle, radius float64) (x, y float64) { return radius * math.Sin(angle), -radius * math.Cos(angle) }
	at := func(angle, radius float64) string {
		x, y := point(angle, radius)
		return fmt.Sprintf("%.1f %.1f", x, y)
	}
	const gap, headLength, headWidth = (discRadius + 2) / cycleRadius, 8 / cycleRadius, 4
	picture, turn := &cyclePicture{Rest: v.Message}, 2*math.Pi/float64(len(edges))
	for i, edge := range edges {
		from := (float64(i) - 0.5) * turn
		start, tip := from+gap, from+turn-gap
		neck := max(start, tip-headLength)
		e := cycleEdge{
			Name: name(edge.From), Select: selects[name(edge.From)], Kind: name(edge.Kind), Says: brief(edge.Says, sentenceLimit), Anchor: "middle",
			Arc:  fmt.Sprintf("M%sA%g %[2]g 0 0 1 %s", at(start, cycleRadius), cycleRadius, at(neck, cycleRadius)),
			Head: fmt.Sprintf("M%sL%sL%sz", at(tip, cycleRadius), at(neck, cycleRadius+headWidth), at(neck, cycleRadius-headWidth)),
		}
		if edge.Key != history.Null {
			e.Key = brief(bare(edge.Key), keyLabelLimit)
		}
		e.X, e.Y = point(from, cycleRadius)
		if e.LabelX, e.LabelY = point(from+turn/2, labelRadius); e.LabelX > discRadius {
			e.Anchor = "start"
		} else if e.LabelX < -discRadius {
			e.Anchor = "end"
		}
		picture.Edges, picture.Rest = append(picture.Edges, e), strings.TrimPrefix(strings.TrimPrefix(picture.Rest, edge.Says), " ")
	}
	picture.Rest = brief(picture.Rest, sentenceLimit)
	return picture
}

// members leaves out the entries that are only evidence for the cycle's edges. Without a cycle it returns all.
func (c *cyclePicture) members(entries []entry, cast map[entry]string) []entry {
	if c == nil {
		return entries
	}
	members := slices.DeleteFunc(slices.Clone(entries), func(e entry) bool {
		return !slices.ContainsFunc(c.Edges, func(edge cycleEdge) bool { return edge.Name == cast[e] })
	})
	if len(members) == 0 {
		return entries
	}
	return members
}

// checkedLevels words the isolation levels that were asked for, or returns "".
func checkedLevels(figures map[string]history.Value) string {
	var checked []string
	if figures[witness.CheckedFigure].Decode(&checked) != nil || len(checked) == 0 {
		return ""
	}
	return " at " + names(checked)
}

// levelRow is an isolation level, with the verdicts on its plain, strong-session and strong forms.
type levelRow struct {
	Name     string
	Verdicts []checkers.Verdict
}

func levelTable(figures map[string]history.Value) (rows []levelRow) {
	var satisfied, undecided []string
	if figures[witness.SatisfiedFigure].Decode(&satisfied) != nil || satisfied == nil || figures[witness.UndecidedFigure].Decode(&undecided) != nil {
		return nil
	}
	for _, level := range levels.Main {
		if level.Order == levels.DataOrder {
			rows = append(rows, levelRow{Name: level.Name})
		}
		verdict := checkers.Invalid
		if slices.Contains(satisfied, level.Name) {
			verdict = checkers.Valid
		} else if slices.Contains(undecided, level.Name) {
			verdict = checkers.Unknown
		}
		rows[len(rows)-1].Verdicts = append(rows[len(rows)-1].Verdicts, verdict)
	}
	return rows
}
