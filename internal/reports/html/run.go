// Package html writes reports as single HTML files that work offline.
package html

import (
	"embed"
	"html/template"
	"io"

	"github.com/faultline/faultline/internal/reports/outcome"
)

//go:embed templates
var files embed.FS

// WriteRun writes the page of a run, or of an imported history.
func WriteRun(w io.Writer, e outcome.Evidence) error {
	page, err := template.ParseFS(files, "templates/run.html")
	if err != nil {
		return err
	}
	return page.Execute(w, e.Run)
}
