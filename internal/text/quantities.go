package text

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// Number rounds to four significant digits, and never rounds a whole part.
func Number(x float64) string {
	if math.Abs(x) >= 1000 {
		return humanize.Commaf(math.Round(x))
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'g', 4, 64), 64) // it was just formatted
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

// Percent never rounds a share to none or all unless it is.
func Percent(share float64) string {
	switch {
	case share > 0 && share < 0.001:
		return "<0.1%"
	case share > 0.999 && share < 1:
		return ">99.9%"
	}
	return humanize.Ftoa(math.Round(share*1000)/10) + "%"
}

// Span words a duration to three significant digits.
func Span(d time.Duration) string {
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

// Names lists a few names and counts the rest.
func Names(all []string) string {
	const listed, longestName = 6, 80
	var shown []string
	for _, s := range all[:min(len(all), listed)] {
		shown = append(shown, Printable(Shorten(s, longestName)))
	}
	if len(all) > listed {
		return strings.Join(shown, ", ") + " and " + humanize.Comma(int64(len(all)-listed)) + " more"
	}
	return strings.Join(shown, ", ")
}
