package spec

import "time"

// Limits on what a test may ask for, all far above real use.
const (
	MaxFileBytes = 16 << 20
	MaxDepth     = 64
	MaxValues    = 1_000_000

	MaxSimNodes  = 10_000
	MaxRealNodes = 200
	MaxClients   = 10_000
	MaxRate      = 1_000_000
	MaxDuration  = 30 * 24 * time.Hour
	// MaxOperations bounds rate times duration, as a history is judged in memory.
	MaxOperations = 20_000_000
)
