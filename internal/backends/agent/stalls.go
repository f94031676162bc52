package agent

import (
	"sync/atomic"
	"time"
)

var (
	stallTick = 10 * time.Millisecond
	simulated bool
)

// RunSimulated says, before any other use of the package, that this process is inside the
// exact backend's machine. That makes the network's faults itself, and never stalls.
func RunSimulated() { simulated, stallTick = true, ReportEvery }

// StallMeter measures how long the machine keeps this process from running.
type StallMeter struct{ worst atomic.Int64 }

// Watch measures until stop closes, and calls tick each time that it wakes.
func (m *StallMeter) Watch(stop <-chan struct{}, tick func()) {
	timer := time.NewTimer(stallTick)
	defer timer.Stop()
	for last := time.Now(); ; timer.Reset(stallTick) {
		select {
		case <-stop:
			return
		case <-timer.C:
		}
		now := time.Now()
		m.Note(now.Sub(last) - stallTick)
		last = now
		tick()
	}
}

// Note takes a stall that was seen elsewhere.
func (m *StallMeter) Note(stall time.Duration) { storeMax(&m.worst, stall) }

// Worst returns the longest stall so far.
func (m *StallMeter) Worst() time.Duration { return time.Duration(m.worst.Load()) }
