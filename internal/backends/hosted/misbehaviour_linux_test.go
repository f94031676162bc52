package hosted_test

import (
	"fmt"
	"testing"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/engine/cluster"
)

func TestMistakesAreWarnedOfOnceAndTheNodeIsStillHeard(t *testing.T) {
	t.Parallel()
	r := newRig(t, options{nodes: 2})
	for _, c := range []struct{ f, key, want string }{
		{"print", "Welcome to MyNode 1.0", "n1 printed `Welcome to MyNode 1.0` on stdout"},
		{"print", `{"src":"n1","dest":7,"body":{}}`, `"dest" must be a string`},
		{"send", "n99", "sent a message to `n99`, which is no node"},
		{"twice", "", "its in_reply_to names no request"},
	} {
		for _, node := range []string{"n1", "n1", "n2"} {
			r.call(node, c.f, c.key, 10)
			r.call(node, "load", "", 0)
		}
		contains(t, r.awaitKind(cluster.Warned).Text, c.want)
		r.saw()
	}
}

func TestFounderThatFailsIsNamed(t *testing.T) {
	t.Parallel()
	for quirk, wants := range map[string][]string{
		"exits":      {"n1 stopped by itself", "exited with status 3", "the disk is on fire"},
		"no-newline": {"n1 printed a message with no newline after it"},
	} {
		t.Run(quirk, func(t *testing.T) {
			t.Parallel()
			_, err := tryRig(t, options{quirk: quirk})
			contains(t, fmt.Sprint(err), wants...)
		})
	}
}

func TestNodeThatDiesInMidRunIsAFinding(t *testing.T) {
	t.Parallel()
	r := newRig(t, options{nodes: 2, quirk: "exits-on-restart"})
	r.do(cluster.Kill, "n1")
	r.do(cluster.Restart, "n1")
	exit := r.awaitKind(cluster.Broke)
	contains(t, exit.F+" "+exit.Text, cluster.NodeExit+" n1 ", "the disk is on fire")
	r.invoke("n2", "panic", "", 0)
	panicked := r.awaitKind(cluster.Broke)
	contains(t, panicked.F+" "+panicked.Text, cluster.NodePanic+" n2 ", "panic: out of luck")
}

func TestHealthyLinksLoseNothing(t *testing.T) {
	t.Parallel()
	for name, stream := range map[string]bool{"datagrams": false, "streams": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, options{nodes: 2, stream: stream})
			r.call("n1", "send", "n2", 10_000_000)
			r.call("n1", "send", "n2", 10)
			r.hears("n2", "10000000 bytes from n1")
			r.hears("n2", "10 bytes from n1")
			// A burst may overrun a socket on a busy machine, but then the run must say so.
			const burst = 5000
			r.call("n1", "burst", "n2", burst)
			heard := len(r.seen)
			eventually(t, "each message is heard or counted as lost", func() bool {
				for r.Next(t.Context(), r.Now()).Kind == cluster.Reported {
					heard++
				}
				m := r.Measure()
				return heard+m.Lost == burst && m.Sent == burst+2
			})
			if stream && heard != burst {
				t.Errorf("a stream carried %d of %d messages", heard, burst)
			}
		})
	}
}

func TestEndlessLineIsRefusedAtItsLimit(t *testing.T) {
	t.Parallel()
	r := newRig(t, options{})
	r.invoke("n1", "endless", "", 0)
	contains(t, r.awaitKind(cluster.Failed).Err.Error(), "n1 printed a line that is longer than the limit of 64 MiB")
}

func TestFloodOfLogsArrivesWhole(t *testing.T) {
	t.Parallel()
	r := newRig(t, options{})
	r.call("n1", "flood", "", 20_000)
	if r.close(); r.logLines.Load() != 20_000 {
		t.Errorf("%d of 20000 lines reached the log", r.logLines.Load())
	}
}

func TestNodeThatStopsReadingHoldsNobodyUp(t *testing.T) {
	t.Parallel()
	r := newRig(t, options{nodes: 2})
	r.call("n2", "deafen", "", 0)
	r.call("n1", "send", "n2", 2_000_000)
	for range 2000 {
		r.invoke("n2", "load", "a request that nobody reads", 0)
	}
	r.call("n1", "load", "", 0)
	r.do(cluster.Kill, "n2")
	r.do(cluster.Restart, "n2")
	if got := r.call("n2", "load", "", 0); got != history.Null {
		t.Errorf("got %s", got)
	}
}
