// Package markdown writes the summary of a campaign or a sweep for a CI job's
// page or a pull request.
package markdown

import (
	"fmt"
	"strings"

	"github.com/faultline/faultline/internal/reports/digest"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/text"
)

// File is the summary's name in a campaign's folder.
const File = "summary.md"

// Campaign returns a campaign's summary.
func Campaign(c outcome.Campaign) []byte { return summary(c, digest.Tests(c), nil) }

// Sweep returns a sweep's summary.
func Sweep(s outcome.Sweep) []byte { return summary(s.Campaign, digest.Points(s), digest.Findings(s)) }

type page struct{ strings.Builder }

func summary(c outcome.Campaign, runs digest.Table, findings []string) []byte {
	var p page
	p.paragraph("## ", digest.Headline(c))
	p.paragraph("**"+escape(string(c.Verdict))+"**", strings.TrimSuffix(": "+c.Reason, ": "))
	for _, finding := range findings {
		p.paragraph("Finding: ", finding)
	}
	for _, warning := range digest.Warnings(c) {
		p.paragraph("Warning: ", warning)
	}
	p.table(digest.Groups(c))
	for _, g := range digest.Present(c) {
		if together := digest.Together(c, g); together != "" {
			p.paragraph("Note: ", together+".")
		}
		p.paragraph("### ", digest.Title(g))
		p.code("text", digest.Message(g))
		if shared := digest.Shared(g); shared != "" {
			p.paragraph("Shared conditions: ", shared+".")
		}
		if g.Note != "" {
			p.paragraph("Expected: ", g.Note)
		}
		if g.Shrunk != nil {
			p.paragraph("It was ", digest.Reliability(*g.Shrunk)+".")
		}
		p.code("sh", g.Repeat)
	}
	p.paragraph("### ", "Runs")
	p.table(runs)
	p.paragraph("Covered: ", digest.Coverage(c.Coverage)+".")
	return []byte(strings.TrimSuffix(p.String(), "\n"))
}

// paragraph always has some markup first, so that users' text never begins a line.
func (p *page) paragraph(markup, words string) { p.WriteString(markup + escape(words) + "\n\n") }

func (p *page) table(table digest.Table) {
	if len(table.Rows) == 0 {
		return
	}
	row := func(cells []string) {
		for _, cell := range cells {
			p.WriteString("| " + escape(cell) + " ")
		}
		p.WriteString("|\n")
	}
	row(table.Header)
	p.WriteString(strings.Repeat("|---", len(table.Header)) + "|\n")
	for _, cells := range table.Rows {
		row(cells)
	}
	p.WriteString("\n")
}

// code uses a fence longer than any run of backticks inside.
func (p *page) code(language, content string) {
	fence := "```"
	for strings.Contains(content, fence) {
		fence += "`"
	}
	fmt.Fprintf(p, "%s%s\n%s\n%s\n\n", fence, language, text.Printable(content), fence)
}

// escaper also breaks up what GitHub would turn into a link or a mention.
var escaper = func() *strings.Replacer {
	pairs := []string{"\n", " ", "\t", " ", "://", `\:\/\/`, "www.", `www\.`, "<", "&lt;", ">", "&gt;", "&", "&amp;", "@", "@&#8203;"}
	for _, special := range "\\`*_[]|~#!$" {
		pairs = append(pairs, string(special), `\`+string(special))
	}
	return strings.NewReplacer(pairs...)
}()

func escape(words string) string { return escaper.Replace(text.Printable(words)) }
