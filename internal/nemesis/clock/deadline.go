package clock

import (
	"math"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
)

// never is over a century, and can still be added to today's date.
const never = time.Duration(1 << 62)

// whenShows returns the first true time, from now on, at which a clock shows at least
// the deadline. If it already does, the result is as far past as the deadline is. All
// times count from the moment that the clock was set.
func whenShows(clock nemesis.Clock, now, deadline time.Duration) time.Duration {
	if offset := clock.OffsetAfter(now); now+offset >= deadline {
		return deadline - offset
	}
	if clock.Drift <= -1 {
		return never
	}
	// reached is when the drifting clock gets there, with a fixed amount added to it.
	reached := func(added time.Duration) time.Duration {
		span := deadline - clock.Offset - added
		gained := float64(span) * clock.Drift / (1 + clock.Drift)
		if float64(span)-gained >= float64(never) {
			return never
		}
		return max(now, span-time.Duration(math.Floor(gained)))
	}
	if clock.Period <= 0 {
		return reached(0)
	}
	// A strobing clock alternates between a high and a low reading. Only the high one can get
	// there first, but the low one may do so while it waits for its next turn.
	high, low := reached(max(clock.Strobe, 0)), reached(min(clock.Strobe, 0))
	phase := high / clock.Period
	if strobing := phase%2 == 0; strobing == (clock.Strobe > 0) {
		return high
	}
	return min(low, (phase+1)*clock.Period)
}
