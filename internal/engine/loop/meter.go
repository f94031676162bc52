package loop

import (
	"sync/atomic"
	"time"

	"github.com/faultline/faultline/internal/reports/outcome"
)

// Meter lets another goroutine follow a run.
type Meter struct {
	phase           atomic.Pointer[string]
	now, begun      atomic.Int64
	ops, ok, faults atomic.Int64
}

func (m *Meter) enter(phase string) { m.phase.Store(&phase) }

// Checking notes that the run is over and its history is being judged.
func (m *Meter) Checking() { m.enter("checking") }

// Read returns how far the run has come.
func (m *Meter) Read() outcome.Progress {
	progress := outcome.Progress{Phase: "starting", Ops: int(m.ops.Load()), OK: int(m.ok.Load()), Faults: int(m.faults.Load())}
	if phase := m.phase.Load(); phase != nil {
		progress.Phase, progress.Elapsed = *phase, time.Duration(m.now.Load()-m.begun.Load())
	}
	return progress
}
