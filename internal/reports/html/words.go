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

// number rounds to four significant digits, and never rounds a whole part.
func number(x float64) string {
	if math.Abs(x) >= 1000 {
		return humanize.Commaf(math.Round(x))
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'g', 4, 64), 64) // it was just formatted
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

// percent never rounds a share to none or all unless it is.
func percent(share float64) string {
	switch {
	case share > 0 && share < 0.001:
		return "<0.1%"
	case share > 0.999 && share < 1:
		return ">99.9%"
	}
	return humanize.Ftoa(math.Round(share*1000)/10) + "%"
}

// span words a duration to three significant digits.
func span(d time.Duration) string {
	units := []struct {
		size time.Duration
		name string
	}{{time.Second, "s"}, {time.Millisecond, "ms"}, {time.Microsecond, "µs"}, {time.Nanosecond, "ns"}}
	for _, unit := range units {
		if d.Abs() >= unit.size {
			x := float64(d) / float64(unit.size)
			scale := math.Pow(10, max(0, 2-math.Floor(math.Log10(math.Abs(x)))))
			return humanize.Ftoa(math.Round(x*scale)/scale) + "\u00a0" + unit.name
		}
	}
	return "0\u00a0s"
}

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

// names lists a few names and counts the rest.
func names(all []string) string {
	const listed = 6
	var shown []string
	for _, s := range all[:min(len(all), listed)] {
		shown = append(shown, name(s))
	}
	if len(all) > listed {
		return strings.Join(shown, ", ") + " and " + count(len(all)-listed) + " more"
	}
	return strings.Join(shown, ", ")
}
