package html_test

import (
	"io"
	"reflect"
	"testing"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/reports/html"
	"github.com/faultline/faultline/internal/reports/outcome"
)

const markup = `</script><!--'"><u id=planted>&amp;</u>`

// plant appends markup to every string below v, except those of the named fields.
func plant(v reflect.Value, spared map[string]bool) {
	switch v.Kind() {
	case reflect.String:
		if v.Type() == reflect.TypeFor[string]() {
			v.SetString(v.String() + markup)
		}
	case reflect.Pointer:
		plant(v.Elem(), spared)
	case reflect.Slice:
		for i := range v.Len() {
			plant(v.Index(i), spared)
		}
	case reflect.Struct:
		for field, value := range v.Fields() {
			if field.IsExported() && !spared[field.Name] {
				plant(value, spared)
			}
		}
	}
}

func (p tab) keepsMarkupAsText(selectors ...string) {
	p.Helper()
	for _, selector := range selectors {
		p.shows(selector, "<u id=planted>&amp;</u>")
	}
	if n := evaluate[int](p, "document.querySelectorAll('u, #planted').length"); n > 0 {
		p.Errorf("markup became %d elements", n)
	}
}

func TestMarkupInARunStaysText(t *testing.T) {
	node, value := "n"+markup, history.Text(markup)
	var s script
	s.event(0, history.Nemesis, "start-"+markup, history.Of(nemesis.Line{Nodes: []string{node, "n2"}, Links: map[string][]string{node: {"n2"}}}))
	s.call(1, 2, 0, node, "add", markup, value, history.OK)
	s.event(3, node, "deliver", value)
	s.event(4, node, "view", history.Of(map[string]any{"group": markup, "members": []string{node}}))
	s.call(5, 6, 0, node, "read", markup, "[]", history.OK)
	s.call(7, 8, 0, node, markup, markup, value, history.Fail)
	s.ops[len(s.ops)-1].Error = markup
	e := staleRead(t)
	e.History, e.Run.Violations[0].Witness = s.ops, []int{1, 2, 5, 6}
	e.Messages = []outcome.Message{{To: "n2", Sent: 1, Received: 2}}
	e.Run.Warnings, e.Run.Stats.Unfired = []string{"\x1b[31m\u202e"}, []string{""}
	plant(reflect.ValueOf(&e), map[string]bool{"History": true})
	e.Run.Figures = map[string]history.Value{markup: value}
	e.Run.Violations[0].Details = map[string]history.Value{markup: value}
	e.Logs = map[string]string{node: writeLog(t, "0.0055 "+markup+"\n")}

	p := open(t, runPage(t, e))
	p.click("#violation .row.culprit")
	p.click("#test summary")
	p.keepsMarkupAsText("h1", ".facts", ".message", ".under", ".witness", "#assumptions", "#repeat", "#coverage", "#warnings", "#elements",
		"#inspector .details", "#inspector .log", "#views", "#messages", "#quantiles", "#test pre", "#test .details", "footer")
	p.shows("#deliveries", "</script><!--")
	p.shows("#warnings", `\x1b[31m\u202e`)
	p.click("#violation .row.fault")
	p.keepsMarkupAsText("#inspector .reach")
	if title := evaluate[string](p, "document.title"); title != "✕ invalid · history"+markup+" · faultline" {
		t.Errorf("the title is %q", title)
	}
}

func TestMarkupInOtherPagesStaysText(t *testing.T) {
	c, s := nightly(), churnSweep()
	index := html.Index{Reports: []html.Listed{{Path: "javascript:alert(1)//"}, {Path: "javascript:alert(1)"}}, Files: []html.File{{Path: "a"}}}
	c.Groups[0].Shrunk.Path, c.Groups[0].Examples[0].Path, c.Groups[0].Examples[1].Path = "//example.invalid/", "https:example.invalid", "../.."
	for name, page := range map[string]struct {
		value     any
		write     func(io.Writer) error
		selectors []string
	}{
		"campaign": {&c, func(w io.Writer) error { return html.WriteCampaign(w, c) }, []string{"h1", ".facts", "#groups h3", "#groups code", "#matrix", "#trend"}},
		"sweep":    {&s, func(w io.Writer) error { return html.WriteSweep(w, s) }, []string{"#sweep h2", "#sweep .legend", "#sweep tbody"}},
		"index":    {&index, func(w io.Writer) error { return html.WriteIndex(w, index) }, []string{"h1", "#reports", "#files"}},
	} {
		t.Run(name, func(t *testing.T) {
			plant(reflect.ValueOf(page.value), nil)
			p := open(t, render(t, page.write))
			p.keepsMarkupAsText(page.selectors...)
			if strays := evaluate[[]string](p, "[...document.links].map((a) => a.href).filter((href) => !href.startsWith(new URL('.', location).href))"); len(strays) > 0 {
				t.Errorf("links leave the page's folder: %q", strays)
			}
		})
	}
}
