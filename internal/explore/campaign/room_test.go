package campaign

import (
	"context"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
)

func TestRealRunsGoSideBySideOnlyWhereThereIsRoom(t *testing.T) {
	for name, c := range map[string]struct {
		busyPerRun, memoryPerRun float64
		measurable               bool
		want                     int
	}{
		"light runs":      {0.14, 0.01, true, 4},
		"heavy runs":      {0.4, 0.01, true, 1},
		"large runs":      {0.01, 0.3, true, 2},
		"nothing to read": {0.01, 0.01, false, 1},
	} {
		synctest.Test(t, func(t *testing.T) {
			running, now := 0, usage{at: time.Now()}
			door := newDoorman(func() (usage, bool) {
				passed := time.Since(now.at).Seconds()
				now.at, now.ticks, now.memory = time.Now(), now.ticks+passed, c.memoryPerRun*float64(running)
				now.idleTicks += passed * (1 - c.busyPerRun*float64(running))
				return now, c.measurable
			})
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			for door.enter(ctx) {
				running++
			}
			if running != c.want {
				t.Errorf("%s: %d run at once, want %d", name, running, c.want)
			}
			for range running {
				door.leave()
			}
			if began := time.Now(); !door.enter(t.Context()) || time.Since(began) > 0 {
				t.Errorf("%s: a run waits on an empty machine", name)
			}
		})
	}
}

func TestTheMachineCanBeRead(t *testing.T) {
	u, ok := readUsage()
	if ok != (runtime.GOOS == "linux") || ok && !(0 < u.memory && u.memory < 1 && 0 < u.idleTicks && u.idleTicks < u.ticks) {
		t.Errorf("got %+v, %v", u, ok)
	}
}
