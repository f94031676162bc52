package campaign

import (
	"fmt"
	"os"
	"runtime"
	"strings"
	"time"
)

// usage is a reading of the machine's counters, and of the container's if there is one.
type usage struct {
	at time.Time
	// ticks counts all processors' time since boot, and idleTicks the part in which they had nothing to do.
	ticks, idleTicks float64
	// groupTime is the processor time that the control group has used.
	groupTime time.Duration
	// memory is the share that is in use.
	memory float64
}

// readUsage reports false where there is no /proc to read.
func readUsage() (usage, bool) {
	var user, nice, system, idle, disk, interrupts, softInterrupts, stolen float64
	u := usage{at: time.Now()}
	scanLine("/proc/stat", "cpu ", &user, &nice, &system, &idle, &disk, &interrupts, &softInterrupts, &stolen)
	u.ticks, u.idleTicks = user+nice+system+idle+disk+interrupts+softInterrupts+stolen, idle

	var total, available float64
	scanLine("/proc/meminfo", "MemTotal:", &total)
	scanLine("/proc/meminfo", "MemAvailable:", &available)
	u.memory = 1 - available/total

	var micros, limit, anonymous float64
	scanLine("/sys/fs/cgroup/cpu.stat", "usage_usec", &micros)
	u.groupTime = time.Duration(micros) * time.Microsecond
	scanLine("/sys/fs/cgroup/memory.stat", "anon ", &anonymous)
	if scanLine("/sys/fs/cgroup/memory.max", "", &limit); limit > 0 {
		u.memory = max(u.memory, anonymous/limit)
	}
	return u, u.ticks > 0 && total > 0
}

// busySince returns the share of the processors that was in use. A container may be at
// its quota, which GOMAXPROCS follows, on a machine that is nearly idle.
func (u usage) busySince(before usage) float64 {
	if u.ticks <= before.ticks {
		return 1
	}
	ofMachine := 1 - (u.idleTicks-before.idleTicks)/(u.ticks-before.ticks)
	ofQuota := (u.groupTime - before.groupTime).Seconds() / u.at.Sub(before.at).Seconds() / float64(runtime.GOMAXPROCS(0))
	return max(ofMachine, ofQuota)
}

// scanLine reads the numbers after the first line of a file that has the prefix. What is missing stays zero.
func scanLine(path, prefix string, numbers ...*float64) {
	content, _ := os.ReadFile(path)
	for line := range strings.Lines(string(content)) {
		if rest, found := strings.CutPrefix(line, prefix); found {
			fields := strings.Fields(rest)
			for i := range min(len(fields), len(numbers)) {
				_, _ = fmt.Sscan(fields[i], numbers[i])
			}
			return
		}
	}
}
