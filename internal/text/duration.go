package text

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var durationPart = regexp.MustCompile(`^\s*(\d+\.?\d*|\.\d+)\s*([a-zµμ]+)\.?\s*`)

var durationUnits = func() map[string]time.Duration {
	units := map[string]time.Duration{}
	for names, unit := range map[string]time.Duration{
		"ns nanosecond nanoseconds":                     time.Nanosecond,
		"us µs μs microsecond microseconds":             time.Microsecond,
		"ms msec msecs millis millisecond milliseconds": time.Millisecond,
		"s sec secs second seconds":                     time.Second,
		"m min mins minute minutes":                     time.Minute,
		"h hr hrs hour hours":                           time.Hour,
		"d day days":                                    24 * time.Hour,
	} {
		for name := range strings.FieldsSeq(names) {
			units[name] = unit
		}
	}
	return units
}()

// ParseDuration reads a duration as people type it: "1m30s", "90 s",
// "1.5 Minutes". A number with no unit is ambiguous, unless it is zero.
func ParseDuration(s string) (time.Duration, error) {
	rest := strings.ToLower(strings.TrimSpace(strings.ReplaceAll(s, "\u00a0", " ")))
	if number, err := strconv.ParseFloat(rest, 64); err == nil {
		if number == 0 {
			return 0, nil
		}
		return 0, fmt.Errorf("the duration %q has no unit; write %ss for seconds or %sms for milliseconds", s, rest, rest)
	}
	rest, negative := strings.CutPrefix(strings.TrimPrefix(rest, "+"), "-")
	var total time.Duration
	for first := true; first || rest != ""; first = false {
		part := durationPart.FindStringSubmatch(rest)
		if part == nil || durationUnits[part[2]] == 0 {
			return 0, fmt.Errorf("%q is not a duration; write it like 250ms, 30s, 1.5m or 1h30m", Shorten(s, maxNameLength))
		}
		number, _ := strconv.ParseFloat(part[1], 64) // the pattern admits only numbers
		nanoseconds := math.Round(number * float64(durationUnits[part[2]]))
		if nanoseconds+float64(total) > math.MaxInt64/4 {
			return 0, fmt.Errorf("the duration %q is too long", Shorten(s, maxNameLength))
		}
		total, rest = total+time.Duration(nanoseconds), rest[len(part[0]):]
	}
	if negative {
		total = -total
	}
	return total, nil
}

// Duration is a time.Duration that files and flags spell in words, as "1.5s".
type Duration time.Duration

// D returns the plain duration.
func (d Duration) D() time.Duration { return time.Duration(d) }

func (d Duration) String() string { return d.D().String() }

// MarshalText implements encoding.TextMarshaler.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(data []byte) error { return d.Set(string(data)) }

// Set implements pflag.Value.
func (d *Duration) Set(s string) error {
	parsed, err := ParseDuration(s)
	*d = Duration(parsed)
	return err
}

// Type implements pflag.Value.
func (*Duration) Type() string { return "duration" }

// Milliseconds returns d in milliseconds, with the fraction.
func Milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
