// Package html writes reports as single HTML files that work offline. What a
// reader needs first is plain HTML; scripts add the timeline and the charts.
package html

import (
	"bufio"
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"html/template"
	"io"
	"io/fs"
	"strings"
	"sync"
)

//go:embed templates styles scripts/*/*.js
var files embed.FS

// frame is what every page's template receives.
type frame struct {
	Title string
	// Verdict colours the page's icon.
	Verdict string
	Body    any
	// Data is the JSON that the scripts read.
	Data template.JS
	bundle
}

// bundle is the style and script of one kind of page, and the policy that lets
// a browser run them and nothing else.
type bundle struct {
	Style  template.CSS
	Script template.JS
	Policy string
}

// layout is one kind of page.
type layout struct {
	template *template.Template
	bundle   bundle
}

// newLayout joins the files in the "common" folders and in the kind's own.
func newLayout(kind string) func() layout {
	return sync.OnceValue(func() layout {
		style := concatenate("styles/common/*.css", "styles/"+kind+"/*.css")
		script := "'use strict';\n" + concatenate("scripts/common/*.js", "scripts/"+kind+"/*.js")
		policy := fmt.Sprintf("default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:; style-src %s; script-src %s",
			hashSource(style), hashSource(script))
		return layout{
			template: template.Must(template.New("").Funcs(templateFuncs).ParseFS(files, "templates/common/*.html", "templates/"+kind+"/*.html")),
			bundle:   bundle{Style: template.CSS(style), Script: template.JS(script), Policy: policy},
		}
	})
}

func (l layout) write(w io.Writer, page frame, data any) error {
	// encoding/json escapes <, > and &, so no value can end the script element.
	encoded, err := json.Marshal(data)
	if err != nil {
		return fmt.Errorf("encoding the report's data: %w", err)
	}
	page.Data, page.bundle = template.JS(encoded), l.bundle
	buffered := bufio.NewWriter(w)
	if err := l.template.ExecuteTemplate(buffered, "page", page); err != nil {
		return err
	}
	return buffered.Flush()
}

func concatenate(patterns ...string) string {
	var b strings.Builder
	for _, pattern := range patterns {
		names, _ := fs.Glob(files, pattern) // the patterns are well-formed
		for _, name := range names {
			data, _ := files.ReadFile(name) // Glob has just found it
			b.Write(data)
		}
	}
	// Browsers drop the carriage returns of a Windows checkout before they hash.
	return strings.ReplaceAll(b.String(), "\r\n", "\n")
}

func hashSource(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}
