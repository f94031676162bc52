package agent

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/faultline/faultline/internal/backends/backend"
)

func TestGreeting(t *testing.T) {
	for printed, want := range map[string]string{
		"Welcome!\r\nno newline" + greeting + version + "\n": "<nil>",
		greeting + "0\n":             "use the same version",
		"sh: faultline: not found\n": "sh: faultline: not found",
		"":                           "it exited",
	} {
		if err := readGreeting(bufio.NewReader(strings.NewReader(printed))); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q gives %v, want %q", printed, err, want)
		}
	}
}

func TestSilentAgentIsGivenUpAndItsHostReleased(t *testing.T) {
	for printed, want := range map[string]string{"": "did not start: it was silent", greeting + version + "\n": "is gone: it was silent"} {
		synctest.Test(t, func(t *testing.T) {
			ours, theirs := net.Pipe()
			go func() {
				_, _ = io.WriteString(theirs, printed)
				_, _ = io.Copy(io.Discard, theirs)
			}()
			releases := 0
			host := backend.Host{Stream: ours, Stderr: func() string { return "out of memory" }, Release: func() error { releases++; return nil }}
			_, err := Connect(t.Context(), host, time.Now(), Setup{}, Handlers{Event: func(Event) {}})
			if message := fmt.Sprint(err); !strings.Contains(message, want) || !strings.Contains(message, "out of memory") || releases != 1 {
				t.Errorf("got %v, and %d releases", err, releases)
			}
		})
	}
}

func TestStallMeterSeesAnOverdueTick(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var meter StallMeter
		stop, ticks := make(chan struct{}), 0
		meter.Watch(stop, func() {
			switch ticks++; ticks {
			case 3:
				time.Sleep(time.Second)
			case 6:
				close(stop)
			}
		})
		if meter.Worst() != time.Second {
			t.Errorf("the worst stall is %v", meter.Worst())
		}
	})
}
