package loop

import (
	"time"

	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

// service follows whether the system is serving: whether it has lately acknowledged an
// update that began after the last fault struck. Reads count only while there are no updates.
type service struct {
	updating, acknowledged bool
	// lastAck is when the last acknowledgement came, and ackedFrom the latest beginning of an acknowledged operation.
	lastAck, ackedFrom time.Duration
	lastStrike         time.Duration
	// servingSince is the end of the last outage, and outage its length.
	servingSince, outage time.Duration
}

// updates reports whether the operation changes the system.
func (r *run) updates(op workloads.Op) bool {
	if classifier, ok := r.Workload.(workload.Classifier); ok {
		return classifier.Updates(op)
	}
	return !op.Returns
}

// longestSilence is the longest time without an acknowledgement that is not an outage.
func (r *run) longestSilence() time.Duration {
	const turns = 20
	return max(time.Second, time.Duration(min(turns/r.Rate, time.Hour.Seconds())*float64(time.Second)))
}

func (r *run) noteAcknowledgement(c *call) {
	now := r.cluster.Now()
	if silence := now - max(r.lastAck, r.begun); silence > r.longestSilence() {
		r.servingSince, r.outage = now, silence
		r.cutBriefFaults()
	}
	r.acknowledged, r.lastAck, r.ackedFrom = true, now, max(r.ackedFrom, c.began)
	r.releaseAimed(c)
}

func (r *run) serving() bool {
	return r.acknowledged && r.ackedFrom >= r.lastStrike && r.cluster.Now()-r.lastAck <= r.longestSilence()
}

// rested reports whether the system has served for long enough, after its last outage, to have something to lose again.
func (r *run) rested() bool {
	return r.serving() && r.striking == 0 && r.cluster.Now()-r.servingSince >= min(r.outage/2, r.Duration/8)
}
