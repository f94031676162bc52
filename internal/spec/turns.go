package spec

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Turns is a set of turn numbers, as ascending closed ranges. Nil holds every
// turn; empty holds none.
type Turns [][2]int

// TurnsOf returns the set of the given ascending numbers.
func TurnsOf(numbers []int) Turns {
	turns := Turns{}
	for _, n := range numbers {
		if last := len(turns) - 1; last >= 0 && turns[last][1] == n-1 {
			turns[last][1] = n
		} else {
			turns = append(turns, [2]int{n, n})
		}
	}
	return turns
}

// Has reports whether clients act on the turn.
func (t Turns) Has(number int) bool {
	if t == nil {
		return true
	}
	i, _ := slices.BinarySearchFunc(t, number, func(r [2]int, n int) int { return r[1] - n })
	return i < len(t) && t[i][0] <= number
}

// IsZero keeps an empty set in a written file, where it differs from no set.
func (t Turns) IsZero() bool { return t == nil }

// MarshalText writes "3-7,19" or "none".
func (t Turns) MarshalText() ([]byte, error) {
	if len(t) == 0 {
		return []byte("none"), nil
	}
	parts := make([]string, len(t))
	for i, r := range t {
		if parts[i] = strconv.Itoa(r[0]); r[1] > r[0] {
			parts[i] += "-" + strconv.Itoa(r[1])
		}
	}
	return []byte(strings.Join(parts, ",")), nil
}

// UnmarshalText is the inverse of MarshalText.
func (t *Turns) UnmarshalText(data []byte) error {
	*t = Turns{}
	if strings.EqualFold(string(data), "none") {
		return nil
	}
	last := 0
	for part := range strings.SplitSeq(string(data), ",") {
		from, to, isRange := strings.Cut(part, "-")
		if !isRange {
			to = from
		}
		low, lowErr := strconv.Atoi(strings.TrimSpace(from))
		high, highErr := strconv.Atoi(strings.TrimSpace(to))
		if lowErr != nil || highErr != nil || low <= last || high < low {
			return fmt.Errorf("%q is not a turn or a range that ascends; write turns like 3-7,19", part)
		}
		*t, last = append(*t, [2]int{low, high}), high
	}
	return nil
}
