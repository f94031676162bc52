package sweep

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/faultline/faultline/internal/reports/outcome"
)

func TestWilsonLimitsSolveTheScoreEquation(t *testing.T) {
	for runs := 1; runs <= 60; runs++ {
		for failed := range runs + 1 {
			share, low, high := wilson(failed, runs)
			if !(0 <= low && low <= share && share <= high && high <= 1 && low < high) {
				t.Fatalf("%d of %d: %v in %v to %v", failed, runs, share, low, high)
			}
			for _, p := range []float64{low, high} {
				if gap := math.Abs(share-p) - z*math.Sqrt(p*(1-p)/float64(runs)); math.Abs(gap) > 1e-9 {
					t.Fatalf("%d of %d: the limit %v is off by %v", failed, runs, p, gap)
				}
			}
		}
	}
}

func TestIntervalsHoldTheTrueShareAsOftenAsTheySay(t *testing.T) {
	const trials, runs = 4000, 200
	luck, held := rand.New(rand.NewPCG(1, 2)), 0
	for range trials {
		truth, failed := luck.Float64(), 0
		for range runs {
			if luck.Float64() < truth {
				failed++
			}
		}
		if _, low, high := wilson(failed, runs); low <= truth && truth <= high {
			held++
		}
	}
	if share := float64(held) / trials; math.Abs(share-confidence) > 0.015 {
		t.Errorf("%v of the intervals hold it", share)
	}
}

func TestOnset(t *testing.T) {
	for _, c := range []struct {
		// invalid is out of ten; -1 is a point with no run judged.
		invalid          []int
		safeAt, breaksAt string
	}{
		{[]int{0, 0, 1, 0, 9}, "b", "c"},
		{[]int{9, 2, 0, 0}, "c", "b"},
		{[]int{0, -1, 3}, "a", "c"},
		{[]int{0, 0}, "b", ""},
		{[]int{1, 5}, "", "a"},
		{[]int{-1}, "", ""},
	} {
		var points []outcome.Point
		for i, invalid := range c.invalid {
			point := outcome.Point{Value: string(rune('a' + i))}
			if invalid >= 0 {
				point.Invalid, point.Valid, point.Share = invalid, 10-invalid, float64(invalid)/10
			}
			points = append(points, point)
		}
		if safeAt, breaksAt := onset(points); safeAt != c.safeAt || breaksAt != c.breaksAt {
			t.Errorf("%v: safe at %q and breaks at %q", c.invalid, safeAt, breaksAt)
		}
	}
}

func TestParseVary(t *testing.T) {
	for typed, want := range map[string]string{
		"Churn_Rate=10, 2,1":   "churn-rate 1 2 10",
		"loss=0..0.3:0.1":      "loss 0 0.1 0.2 0.3",
		"loss=50%,0.1":         "loss 0.1 50%",
		"nodes=3..5,9":         "nodes 3 4 5 9",
		"delay=1s,0,20ms":      "delay 0 20ms 1s",
		"delay=0..1s:500ms":    "delay 0s 500ms 1s",
		"faults=none,crash":    "faults none crash",
		"delay":                "write it like",
		"delay=1,,2":           "write it like",
		"delay=10ms..50ms":     "not a range that ascends",
		"delay=5..1":           "not a range that ascends",
		"loss=0..1:0":          "not a range that ascends",
		"loss=0..1e300:1e-300": "over 10000 values",
	} {
		axes, err := ParseVary([]string{typed})
		if err != nil && !strings.Contains(err.Error(), want) || err == nil && axes[0].Name+" "+strings.Join(axes[0].Values, " ") != want {
			t.Errorf("%s: got %v and %v, want %s", typed, axes, err, want)
		}
	}
}
