//go:build linux && amd64

package machine

import (
	"math"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// The supervisor waits for a thread in a raw system call, since Go's scheduler would otherwise
// wake at every wait, for a tenth of a run's time. A collection cannot stop such a wait, and
// would hang the watchdog with it. So garbage is collected only between waits.
type collector struct {
	polls int
	limit uint64
}

func (c *collector) takeOver() {
	runtime.GOMAXPROCS(2) // one for the watchdog
	debug.SetGCPercent(-1)
	debug.SetMemoryLimit(math.MaxInt64)
	runtime.GC() // one may be under way
}

func (c *collector) poll() {
	const period, leastHeap = 256, 16 << 20
	if c.polls++; c.polls%period == 0 && heapBytes() > max(c.limit, leastHeap) {
		runtime.GC()
		c.limit = 3 * heapBytes()
	}
}

func heapBytes() uint64 {
	sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}
