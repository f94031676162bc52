package multichord_test

import (
	"fmt"
	"maps"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv/simtest"
	"github.com/faultline/faultline/internal/text"
)

// section4 is one point of the paper's Figure 9: as many joins and crashes as there
// are nodes, and ten lookups for each. The workload's default times are the paper's.
func section4(size, c, b int, joinRate float64) spec.Test {
	return spec.Test{
		System: "multichord", Nodes: size, Clients: 64, Rate: 10 * joinRate,
		Duration: text.Duration(float64(size) / joinRate * float64(time.Second)),
		Faults:   spec.Faults{nemesis.Churn},
		Params: map[string]string{
			"c": strconv.Itoa(c), "b": strconv.Itoa(b), "targets": "uniform", "report-stages": "true",
			"churn-rate": params.FormatNumber(joinRate / float64(size)), "churn-process": "poisson", "churn-victims": "random",
			"latency": "25ms", "latency-dist": "uniform",
		},
	}
}

// BenchmarkSection4 repeats the paper's simulations.
func BenchmarkSection4(b *testing.B) {
	for _, joinRate := range []float64{2, 1, 0.5, 0.2, 0.1} {
		measureBoth(b, fmt.Sprintf("joins=%.1f", joinRate), joinRate, nil)
	}
}

// BenchmarkDeadFingers varies the share of fingers that name crashed nodes, which is
// about T_e times the rate at which each node crashes. At rate 2 above it is a tenth.
func BenchmarkDeadFingers(b *testing.B) {
	measureBoth(b, "twice-the-expiry", 2, map[string]string{"expiry": "110s"})
	measureBoth(b, "twice-the-rate", 4, nil)
}

// measureBoth runs one point with both of the paper's settings. With -benchtime Nx
// it reports the means over seeds 1 to N.
func measureBoth(b *testing.B, name string, joinRate float64, extra map[string]string) {
	for _, redundancy := range [][2]int{{2, 5}, {4, 9}} {
		b.Run(fmt.Sprintf("%s/c=%d", name, redundancy[0]), func(b *testing.B) {
			test, totals := section4(1000, redundancy[0], redundancy[1], joinRate), map[string]float64{}
			maps.Copy(test.Params, extra)
			for seed := uint64(1); b.Loop(); seed++ {
				run := simtest.Seeds(b, test, seed, seed)[0]
				for _, name := range []string{"answered", "unanswered", "wrong", "unfinished-joins", "mean-stages", "most-stages"} {
					totals[name] += figure(b, run, name)
				}
				for _, a := range run.Assumptions {
					if a.Name == "joinbd" || a.Name == "failbd" || a.Name == "enough-processes" {
						totals[a.Name] += a.Observed
					}
				}
			}
			for name, total := range totals {
				b.ReportMetric(total/float64(b.N), name)
			}
			var memory runtime.MemStats
			runtime.ReadMemStats(&memory)
			b.ReportMetric(float64(memory.Sys>>20), "peak-MiB")
		})
	}
}
