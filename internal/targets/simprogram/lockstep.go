package simprogram

import (
	"bytes"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/tidwall/gjson"

	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/wire"
)

const (
	doneNotice    = "done"
	outputBacklog = 256
	// maxOutputs bounds what a node may print for one input.
	maxOutputs = 1_000_000
	// maxSeed keeps a seed exact in languages whose numbers are all floats.
	maxSeed = 1 << 53
)

// stepPatience is how long a node may work on one input, in real time.
var stepPatience = 30 * time.Second

// lockstep is the state of a node that runs only between an input and its done notice.
type lockstep struct {
	output      chan func()
	virtualTime atomic.Int64
	done        bool
	// wake is the one wake-up that counts, or nil.
	wake *time.Duration
}

func (n *node) greetInLockstep() {
	line := bytes.TrimSuffix(stdio.InitLine(n.host.ID(), n.host.Members(), !n.host.Founder()), []byte("}}\n"))
	n.step(fmt.Appendf(line, `,"lockstep":true,"seed":%d}}`+"\n", n.host.Rand().Uint64N(maxSeed)))
	switch {
	case n.Ready() || n.system.ctx.Err() != nil:
	case n.asking:
		n.awaitGreeting(stdio.InitPatience(len(n.host.Members())))
	default:
		n.broke(cluster.NodeLivelock, "said that it was done with init, and had not answered it.")
	}
}

// step gives the node one input with the time, and takes its output until it is done.
func (n *node) step(line []byte) {
	n.virtualTime.Store(int64(n.host.Time()))
	n.done = false
	n.write(append(fmt.Appendf(nil, `{"time":%d,`, n.host.Now()), line[1:]...))
	patience := time.NewTimer(stepPatience)
	defer patience.Stop()
	for outputs := 0; !n.done && !n.isStopped(); outputs++ {
		if outputs > maxOutputs {
			n.broke(cluster.NodeLivelock, fmt.Sprintf("loops without time passing: it printed over %d messages for one input.", maxOutputs))
			return
		}
		select {
		case work := <-n.output:
			work()
		case <-patience.C:
			n.broke(cluster.NodeLivelock, fmt.Sprintf(`did not send %s {"type": %q} within %v of an input, as lockstep demands.`, wire.Harness, doneNotice, stepPatience))
		case <-n.system.ctx.Done():
			n.Stop()
		}
	}
}

func (n *node) hearDone(m stdio.Message) {
	n.done = true
	switch wake := gjson.GetBytes(m.Body, "wake"); {
	case wake.Type == gjson.Null:
		n.wake = nil
	case wake.Type != gjson.Number || wake.Num >= 1<<62:
		n.fail(fmt.Errorf("%s asked to be woken at %.100s, which is not a time in nanoseconds", n.host.ID(), wake.Raw))
	case n.wake == nil || *n.wake != time.Duration(wake.Int()):
		at := new(time.Duration(wake.Int()))
		n.wake = at
		n.host.At(*at, func() {
			if n.wake == at {
				n.wake = nil
				n.Receive(wire.Harness, body(`{"type":"wake"}`))
			}
		})
	}
}
