package html

import (
	"cmp"
	"slices"
	"strings"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/reports/outcome"
)

const (
	maxMatrixColumns = 10
	maxMatrixRows    = 400
	maxNights        = 14
)

// matrix lays a campaign's cells out with one axis across and the others down.
type matrix struct {
	// Down names the axes that head the rows.
	Down     []string
	Across   outcome.Axis
	Rows     []matrixRow
	MoreRows int
}

type matrixRow struct {
	Values []string
	// Cells has one entry for each column; it is nil where the matrix has no such test.
	Cells []*matrixCell
}

type matrixCell struct {
	outcome.Cell
	Number int
}

// Verdict is the worst of the cell's runs.
func (c matrixCell) Verdict() checkers.Verdict {
	switch {
	case c.Invalid > 0:
		return checkers.Invalid
	case c.Errors > 0:
		return outcome.Errored
	case c.Unknown > 0 || c.Runs == 0:
		return checkers.Unknown
	}
	return checkers.Valid
}

func newMatrix(c outcome.Campaign) *matrix {
	if len(c.Cells) < 2 {
		return nil
	}
	m := &matrix{}
	m.Across, m.Down = chooseAxes(c.Axes)
	// Tests that the axes do not tell apart get a row each.
	if len(m.Down) == 0 && m.Across.Name == "" || !m.place(c.Cells) {
		m = &matrix{Down: []string{"test"}, Across: outcome.Axis{Values: []string{""}}}
		for i, cell := range c.Cells {
			m.Rows = append(m.Rows, matrixRow{Values: []string{cell.Label}, Cells: []*matrixCell{{cell, i}}})
		}
	}
	m.Rows, m.MoreRows = head(m.Rows, maxMatrixRows), max(0, len(m.Rows)-maxMatrixRows)
	return m
}

// chooseAxes lays the longest axis that fits across, but prefers tests down, since their names are long.
func chooseAxes(axes []outcome.Axis) (across outcome.Axis, down []string) {
	across.Values = []string{""}
	for _, axis := range axes {
		if axis.Name != "test" && len(axis.Values) > len(across.Values) && len(axis.Values) <= maxMatrixColumns {
			across = axis
		}
	}
	for _, axis := range axes {
		if axis.Name != across.Name && len(axis.Values) > 1 {
			down = append(down, axis.Name)
		}
	}
	return across, down
}

// place reports false if two cells fall on one place, or one falls on none.
func (m *matrix) place(cells []outcome.Cell) bool {
	rowOf := map[string]int{}
	for i, cell := range cells {
		var values []string
		for _, axis := range m.Down {
			values = append(values, cell.Values[axis])
		}
		key := strings.Join(values, "\x00")
		if _, found := rowOf[key]; !found {
			rowOf[key], m.Rows = len(m.Rows), append(m.Rows, matrixRow{values, make([]*matrixCell, len(m.Across.Values))})
		}
		row, column := m.Rows[rowOf[key]], slices.Index(m.Across.Values, cell.Values[m.Across.Name])
		if column < 0 || row.Cells[column] != nil {
			return false
		}
		row.Cells[column] = &matrixCell{cell, i}
	}
	return true
}

// trend sets a campaign beside those before it.
type trend struct {
	Nights []night
	Groups []group
}

type night struct {
	outcome.Night
	Day, Time string
	// Height is its share of failing runs, as a part of the worst night's.
	Height float64
}

func newTrend(c outcome.Campaign, groups []group) *trend {
	if len(c.Trend) < 2 {
		return nil
	}
	nights := c.Trend[max(0, len(c.Trend)-maxNights):]
	var worst float64
	for _, n := range nights {
		worst = max(worst, share(n.Invalid, n.Runs))
	}
	t := &trend{Groups: head(slices.DeleteFunc(slices.Clone(groups), func(g group) bool { return g.Property == "" }), maxListed)}
	for _, n := range nights {
		started := n.Started.UTC()
		t.Nights = append(t.Nights, night{n, started.Format("2 Jan"), started.Format("15:04"), share(n.Invalid, n.Runs) / cmp.Or(worst, 1)})
	}
	return t
}
