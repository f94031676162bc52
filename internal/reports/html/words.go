package html

import (
	"fmt"
	"html/template"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/text"
)

// The most bytes of users' text that a page shows, by the text's role.
const (
	nameLimit     = 80
	labelLimit    = 120
	valueLimit    = 400
	sentenceLimit = 2000
	documentLimit = 32 << 10
)

var templateFuncs = template.FuncMap{
	"name":       name,
	"sentence":   func(s string) string { return brief(s, sentenceLimit) },
	"document":   func(s string) string { return brief(s, documentLimit) },
	"split":      strings.Split,
	"count":      count,
	"plural":     plural,
	"number":     number,
	"percent":    percent,
	"span":       span,
	"seconds":    seconds,
	"size":       func(bytes int64) string { return humanize.Bytes(uint64(bytes)) },
	"names":      names,
	"link":       link,
	"reportLink": reportLink,
	"date":       date,
	"share":      share,
	"scaled":     func(x, factor float64) string { return strconv.FormatFloat(x*factor, 'f', 2, 64) },
	"mark":       func(kind any) string { return marks[fmt.Sprint(kind)] },
}

// marks tell verdicts and outcomes apart without colour.
var marks = map[string]string{
	"valid": "✓", "invalid": "✕", "unknown": "?", "error": "!",
	"ok": "✓", "fail": "✕", "info": "?", "event": "◆",
}

// brief cuts users' text to size and spells out the characters that would hide or reorder it.
func brief(s string, limit int) string { return text.Printable(text.Shorten(s, limit)) }

func name(s string) string { return brief(s, nameLimit) }

// bare returns a string value without its quotes, and any other value as JSON.
func bare(v history.Value) string {
	if s, ok := v.Text(); ok && s != "" {
		return s
	}
	return v.String()
}

func count(n int) string { return humanize.Comma(int64(n)) }

func plural(n int, noun string) string { return count(n) + " " + english.PluralWord(n, noun, "") }

func seedText(seed uint64) string { return strconv.FormatUint(seed, 10) }

func date(t time.Time) string { return t.UTC().Format("2 Jan 2006, 15:04 UTC") }

func share(part, whole int) float64 { return float64(part) / float64(max(1, whole)) }

// seconds words a length of time that may be too long for a time.Duration.
func seconds(s float64) string {
	units := []struct {
		size float64
		name string
	}{{24 * 3600, "days"}, {3600, "h"}, {60, "min"}}
	for _, unit := range units {
		if s >= 2*unit.size {
			return number(math.Round(10*s/unit.size)/10) + "\u00a0" + unit.name
		}
	}
	return span(time.Duration(s * float64(time.Second)))
}

var number, percent, span, names = text.Number, text.Percent, text.Span, text.Names
