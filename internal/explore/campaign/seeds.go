package campaign

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/faultline/faultline/internal/text"
)

// Seeds is a closed range of seeds. The zero value says that none was given.
type Seeds struct {
	First, Last uint64
	given       bool
}

// DefaultSeeds are those of a campaign with neither seeds nor a budget.
var DefaultSeeds = Seeds{1, 100, true}

func seedsFrom(first uint64) Seeds { return Seeds{first, math.MaxUint64, true} }

// IsZero reports whether no seeds were given.
func (s Seeds) IsZero() bool { return !s.given }

func (s Seeds) endless() bool { return s.Last == math.MaxUint64 && s.Last-s.First > math.MaxUint32 }

func (s Seeds) has(seed uint64) bool { return s.First <= seed && seed <= s.Last }

func (s Seeds) String() string {
	switch {
	case !s.given:
		return ""
	case s.endless():
		return fmt.Sprintf("%d..", s.First)
	}
	return fmt.Sprintf("%d..%d", s.First, s.Last)
}

// Set reads "A..B", "A-B", or "A.." for a range with no end.
func (s *Seeds) Set(typed string) error {
	plain := strings.NewReplacer(" ", "", "\u00a0", "", "_", "", "...", "..", "…", "..", "–", "..", "-", "..").Replace(typed)
	from, to, isRange := strings.Cut(plain, "..")
	first, err := strconv.ParseUint(from, 10, 64)
	if err == nil && !isRange {
		return fmt.Errorf("%d could be one seed or a count; write %d..%d or 1..%d", first, first, first, first)
	}
	last := uint64(math.MaxUint64)
	if err == nil && to != "" {
		last, err = strconv.ParseUint(to, 10, 64)
	}
	if err != nil {
		return fmt.Errorf("%q is not a range of seeds; write it like 1..1000", text.Shorten(typed, 60))
	}
	if last < first {
		return fmt.Errorf("the seeds %d..%d run backwards; write %d..%d", first, last, last, first)
	}
	*s = Seeds{first, last, true}
	return nil
}

// Type implements pflag.Value.
func (*Seeds) Type() string { return "A..B" }

// MarshalText implements encoding.TextMarshaler.
func (s Seeds) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Seeds) UnmarshalText(data []byte) error { return s.Set(string(data)) }

// Validate refuses a mapping in a file, which sets nothing.
func (s *Seeds) Validate() error {
	if !s.given {
		return errors.New("write the seeds like 1..1000")
	}
	return nil
}
