package clock

import (
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/faultline/faultline/internal/nemesis"
)

func TestADeadlineComesWhenASearchSaysSo(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		duration := func(name string, low, high int) time.Duration {
			return time.Duration(rapid.IntRange(low, high).Draw(t, name))
		}
		clock := nemesis.Clock{
			Offset: duration("offset", -500, 500),
			Drift:  rapid.SampledFrom([]float64{0, 0, -0.75, -0.5, 1, 3}).Draw(t, "drift"),
			Strobe: duration("strobe", -300, 300),
			Period: duration("period", 0, 200),
		}
		now, deadline := duration("now", 0, 1000), duration("deadline", -1000, 3000)
		want := now
		for want+clock.OffsetAfter(want) < deadline {
			want++
		}
		got := max(now, whenShows(clock, now, deadline))
		if got+clock.OffsetAfter(got) < deadline {
			t.Fatalf("at %d the clock does not show the deadline yet", got)
		}
		// A slow clock rounds up, so the search may find it a nanosecond ahead.
		if slack := got - want; slack > 0 && want+clock.OffsetAfter(want) > deadline || slack > 0 && clock.Drift >= 0 {
			t.Fatalf("got %d, want %d", got, want)
		}
	})
}
