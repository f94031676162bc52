// Package terminal prints results for people. All text passes through
// text.Printable, so nothing that a node or a file says can drive the terminal.
package terminal

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/olekukonko/tablewriter"
	"github.com/olekukonko/tablewriter/tw"
	"golang.org/x/term"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/text"
)

// Printer writes to a terminal, a pipe or a file.
type Printer struct {
	out     io.Writer
	colours bool
}

// New returns a Printer, which uses colour only on a terminal and without NO_COLOR.
func New(out io.Writer) Printer {
	return Printer{out: out, colours: IsTerminal(out) && os.Getenv("NO_COLOR") == ""}
}

// IsTerminal reports whether out can redraw a line.
func IsTerminal(out io.Writer) bool {
	file, ok := out.(*os.File)
	return ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb"
}

// Linef prints one line.
func (p Printer) Linef(format string, args ...any) {
	fmt.Fprintln(p.out, text.Printable(fmt.Sprintf(format, args...)))
}

// Verdict prints a line that begins with the verdict.
func (p Printer) Verdict(verdict checkers.Verdict, rest string) {
	word := string(verdict)
	if p.colours {
		colour := map[checkers.Verdict]int{checkers.Valid: 32, checkers.Invalid: 31, checkers.Unknown: 33}[verdict]
		word = fmt.Sprintf("\x1b[1;%dm%s\x1b[0m", colour, word)
	}
	fmt.Fprintln(p.out, word+text.Printable(rest))
}

// Table prints rows under a header. A cell may hold several lines.
func (p Printer) Table(header []string, rows [][]string) {
	table := tablewriter.NewTable(p.out,
		tablewriter.WithHeaderAutoFormat(tw.Off), tablewriter.WithHeaderAlignment(tw.AlignLeft), tablewriter.WithRowAutoWrap(tw.WrapNone))
	table.Header(printable(header))
	for _, row := range rows {
		_ = table.Append(printable(row)) // it fails only for cells that are not text
	}
	_ = table.Render() // like Linef, it has nowhere to report a closed pipe
}

func printable(cells []string) []string {
	safe := make([]string, len(cells))
	for i, cell := range cells {
		safe[i] = text.Printable(strings.ReplaceAll(cell, "\t", " "))
	}
	return safe
}

// Wrap breaks text into lines of about the given width, for a table's cell.
func Wrap(s string, width int) string {
	var b strings.Builder
	column := 0
	for word := range strings.FieldsSeq(s) {
		switch {
		case column == 0:
		case column+1+len(word) > width:
			b.WriteByte('\n')
			column = 0
		default:
			b.WriteByte(' ')
			column++
		}
		b.WriteString(word)
		column += len(word)
	}
	return b.String()
}
