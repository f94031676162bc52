package html

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/reports/outcome"
)

const (
	maxBuckets = 160
	// opsPerBucket keeps a short run's rates and quantiles from being mere noise.
	opsPerBucket   = 40
	maxLatencyRows = 24
)

// byOutcome holds something for each of ok, fail and info, in that order.
type byOutcome[T any] [3]T

func outcomeSlot(outcome history.Type) int { return int(outcome - history.OK) }

// load is what all the operations add up to, whether or not the page lists them.
type load struct {
	// Width is the length of a bucket on the axis. An operation counts where it began.
	Width  int64            `json:"width"`
	Counts byOutcome[[]int] `json:"counts"`
	// Quantiles holds the median, 95th and 99th percentile of the latency of each
	// bucket's ok operations, or null if it has none.
	Quantiles []*[3]int64 `json:"quantiles"`
}

// latencyRow is the operations of one name and outcome.
type latencyRow struct {
	F, Outcome string
	Count      int
	// Quantiles holds the median, the 95th and 99th percentile and the maximum, if there are times.
	Quantiles []time.Duration
}

type latencyKey struct {
	f       string
	outcome history.Type
}

func countOutcomes(t *trace) outcome.Counts {
	var by byOutcome[int]
	for _, e := range t.entries {
		if t.isOperation(e) {
			by[outcomeSlot(t.outcome(e))]++
		}
	}
	return outcome.Counts{Ops: by[0] + by[1] + by[2], OK: by[0], Fail: by[1], Info: by[2]}
}

func measureLoad(t *trace, operations int) load {
	buckets := min(maxBuckets, max(8, operations/opsPerBucket))
	l := load{Width: t.end/int64(buckets) + 1, Quantiles: make([]*[3]int64, buckets)}
	for slot := range l.Counts {
		l.Counts[slot] = make([]int, buckets)
	}
	latencies := make([][]int64, buckets)
	for _, e := range t.entries {
		if !t.isOperation(e) {
			continue
		}
		bucket := t.at[e.first] / l.Width
		l.Counts[outcomeSlot(t.outcome(e))][bucket]++
		if t.outcome(e) == history.OK {
			latencies[bucket] = append(latencies[bucket], t.at[e.last]-t.at[e.first])
		}
	}
	for bucket, all := range latencies {
		if slices.Sort(all); len(all) > 0 {
			l.Quantiles[bucket] = &[3]int64{quantile(all, 0.5), quantile(all, 0.95), quantile(all, 0.99)}
		}
	}
	return l
}

// quantile picks as Jepsen does, so that figures can be compared.
func quantile(sorted []int64, q float64) int64 {
	return sorted[min(len(sorted)-1, int(float64(len(sorted))*q))]
}

// latencyTable counts an operation that never completed, but gives it no latency.
func latencyTable(t *trace) []latencyRow {
	counts, latencies := map[latencyKey]int{}, map[latencyKey][]int64{}
	for _, e := range t.entries {
		if !t.isOperation(e) {
			continue
		}
		key := latencyKey{t.ops[e.first].F, t.outcome(e)}
		counts[key]++
		if t.timed && e.last != nowhere {
			latencies[key] = append(latencies[key], t.at[e.last]-t.at[e.first])
		}
	}
	keys := slices.SortedFunc(maps.Keys(counts), func(a, b latencyKey) int {
		return cmp.Or(cmp.Compare(a.f, b.f), cmp.Compare(a.outcome, b.outcome))
	})
	var rows []latencyRow
	for _, key := range head(keys, maxLatencyRows) {
		row := latencyRow{F: name(key.f), Outcome: key.outcome.String(), Count: counts[key]}
		if all := latencies[key]; len(all) > 0 {
			slices.Sort(all)
			for _, q := range []float64{0.5, 0.95, 0.99, 1} {
				row.Quantiles = append(row.Quantiles, time.Duration(quantile(all, q)))
			}
		}
		rows = append(rows, row)
	}
	return rows
}

// digest stands in for the operations that a page has no room to list.
type digest struct {
	// Detailed holds the stretches of the axis in which every entry is listed.
	Detailed [][2]int64 `json:"detailed"`
	// Lanes holds each client lane's operations, counted in the buckets of the load.
	Lanes []byOutcome[[]int] `json:"lanes"`
	// Samples holds the start and latency of one operation for each spot of the latency chart.
	Samples byOutcome[[][2]int64] `json:"samples"`
}

func newDigest(t *trace, l load, lanes clientLanes, items *selection) *digest {
	const (
		spotsPerDoubling = 2
		maxSamples       = 4000
	)
	d := &digest{Detailed: detailedStretches(t, items.numbers()), Lanes: make([]byOutcome[[]int], len(lanes.names))}
	for lane := range d.Lanes {
		for slot := range d.Lanes[lane] {
			d.Lanes[lane][slot], d.Samples[slot] = make([]int, len(l.Quantiles)), [][2]int64{}
		}
	}
	taken := map[[3]int64]bool{}
	for _, e := range t.entries {
		if !t.isOperation(e) {
			continue
		}
		start, slot := t.at[e.first], outcomeSlot(t.outcome(e))
		d.Lanes[lanes.of[t.ops[e.first].Process.Client]][slot][start/l.Width]++
		latency := t.until(e.last) - start
		spot := [3]int64{int64(slot), start / l.Width, int64(spotsPerDoubling * math.Log2(float64(latency+1)))}
		if e.last != nowhere && !taken[spot] && len(d.Samples[slot]) < maxSamples {
			taken[spot], d.Samples[slot] = true, append(d.Samples[slot], [2]int64{start, latency})
		}
	}
	return d
}

// detailedStretches finds the runs of kept entries, leaving out the lone ones.
func detailedStretches(t *trace, kept []int) [][2]int64 {
	const shortest = 8
	stretches := [][2]int64{}
	for from, i := 0, 0; i < len(kept); i++ {
		if i+1 < len(kept) && kept[i+1] == kept[i]+1 {
			continue
		}
		stretch := [2]int64{t.at[t.entries[kept[from]].first], t.end}
		if kept[from] == 0 {
			stretch[0] = 0
		}
		if next := kept[i] + 1; next < len(t.entries) {
			stretch[1] = t.at[t.entries[next].first]
		}
		if i-from >= shortest {
			stretches = append(stretches, stretch)
		}
		from = i + 1
	}
	return stretches
}
