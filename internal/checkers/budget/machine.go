package budget

import (
	"bytes"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
)

// DefaultMemoryBytes returns half the memory of the machine or container, and at most 8 GiB.
// Where that cannot be found out, as on macOS and Windows, it returns 4 GiB.
func DefaultMemoryBytes() uint64 {
	const most, guess = 8 << 30, 4 << 30
	kibibytes, ok := scanFile("/proc/meminfo", "MemTotal: %d kB")
	if !ok {
		return guess
	}
	total := kibibytes << 10
	for _, path := range []string{"/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"} {
		if limit, ok := scanFile(path, "%d"); ok {
			total = min(total, limit)
		}
	}
	return min(total/2, most)
}

func scanFile(path, format string) (n uint64, ok bool) {
	data, _ := os.ReadFile(path) // a missing file scans as empty
	_, err := fmt.Fscanf(bytes.NewReader(data), format, &n)
	return n, err == nil && n > 0
}

// TuneCollector makes the whole process keep to the memory limit, and puts off its first
// collection until it holds firstBytes. Reading a history leaves hardly any garbage,
// so collections on the way would take a third of the time and free nothing.
func (l Limits) TuneCollector(firstBytes int64) {
	const worthwhile = 32 << 20
	limit := debug.SetMemoryLimit(-1)
	if l.MemoryBytes > 0 {
		limit = int64(l.MemoryBytes)
	}
	if firstBytes < worthwhile {
		debug.SetMemoryLimit(limit)
		return
	}
	percent := debug.SetGCPercent(-1)
	debug.SetMemoryLimit(min(limit, firstBytes))
	runtime.AddCleanup(new(*int), func(int) {
		debug.SetGCPercent(percent)
		debug.SetMemoryLimit(limit)
	}, 0)
}
