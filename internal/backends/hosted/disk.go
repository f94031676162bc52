package hosted

import (
	"context"
	"fmt"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nemesis/aim"
	"github.com/faultline/faultline/internal/nemesis/disk"
	"github.com/faultline/faultline/internal/random"
)

const (
	// syncPoll is how long an agent waits for a sync at a time, since its other commands wait meanwhile.
	syncPoll = 10 * time.Millisecond
	// syncChoices is among how many of the next syncs an aim picks one. Always taking the
	// first would never reach the later steps of a save that has several.
	syncChoices = 4
)

// Disks says how the nodes' data is kept.
type Disks struct {
	agent.DiskSetup
	// Seed is the run's.
	Seed uint64
}

// actsOnDisk reports whether a change is one for applyToDisk, which also sees to its aim.
func actsOnDisk(change cluster.Change) bool {
	switch change.Effect.(type) {
	case nemesis.Outage, nemesis.DiskChange, nemesis.Damage:
		return true
	}
	return false
}

// applyToDisk returns what the change's aim hit, and what it did to the node's files.
func (n *Node) applyToDisk(ctx context.Context, change cluster.Change) (hit string, files []nemesis.FileEffect, err error) {
	if n.released || n.driver == nil {
		return "", nil, nil
	}
	luck := random.Key(n.cluster.config.Disks.Seed).Named(n.Name)
	var report disk.Report
	switch effect := change.Effect.(type) {
	case nemesis.Damage:
		effect.Seed = uint64(luck.With(effect.Seed))
		files, err = n.Agent.Corrupt(ctx, effect)
		return "", files, n.blame(err)
	case nemesis.DiskChange:
		effect.Seed = uint64(luck.With(effect.Seed))
		if report, err = n.askDisk(ctx, disk.Request{Action: disk.Apply, Change: effect}); effect.Disk != (nemesis.Disk{}) {
			return "", nil, err // the node may yet write while the fault lasts
		}
	case nemesis.Outage:
		effect.Seed = uint64(luck.With(effect.Seed))
		if hit, err = n.cutPower(ctx, change); err == nil {
			report, err = n.askDisk(ctx, disk.Request{Action: disk.RollBack, Outage: effect})
		}
	}
	if err == nil && report.Changes == 0 {
		n.Warn(nemesis.WroteNothing(n.Name))
	}
	return hit, report.Files, err
}

func (n *Node) askDisk(ctx context.Context, request disk.Request) (disk.Report, error) {
	report, err := n.Agent.Disk(ctx, request)
	return report, n.blame(err)
}

// cutPower kills the node, at the change's moment if it has one, with no sync taking effect from then on.
func (n *Node) cutPower(ctx context.Context, change cluster.Change) (hit string, err error) {
	if change.Aim.Moment == nemesis.BeforeSync {
		hit, err = n.awaitSync(ctx, change.Aim)
	} else {
		hit, err = n.awaitAim(ctx, change)
	}
	if err == nil {
		_, err = n.askDisk(ctx, disk.Request{Action: disk.Cut})
	}
	if err == nil {
		err = n.kill(ctx)
	}
	return hit, err
}

// awaitSync has the mount hold a sync. Unlike the tracer, it also sees O_DSYNC, msync and io_uring.
func (n *Node) awaitSync(ctx context.Context, at nemesis.Aim) (string, error) {
	request := disk.Request{Action: disk.CutAtSync, Spare: int(at.Draw % syncChoices), Patience: syncPoll}
	for began := time.Now(); time.Since(began) < at.Patience; {
		if time.Since(began) > at.Patience/2 {
			request.Spare = 0 // a node that seldom syncs must not be missed for being choosy
		}
		report, err := n.askDisk(ctx, request)
		if err != nil {
			return "", err
		}
		if report.CutAt != "" {
			time.Sleep(at.Hold)
			return aim.Result{Moment: at.Moment, File: report.CutAt}.Describe(at), nil
		}
	}
	return aim.Result{Miss: fmt.Sprintf("it synced no change within %v", at.Patience)}.Describe(at), nil
}

// commitDisk makes all that the node has written durable, as its set-up is not under test.
func (n *Node) commitDisk(ctx context.Context) error {
	_, err := n.askDisk(ctx, disk.Request{Action: disk.Commit})
	return err
}

// account returns what a change did to the files of its nodes.
func account(nodes []string, files [][]nemesis.FileEffect) history.Value {
	all := nemesis.Account{}
	for i, node := range nodes {
		all.Add(node, files[i])
	}
	return all.Value()
}
