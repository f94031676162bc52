package resolve

import (
	"cmp"
	"slices"
	"time"

	"github.com/faultline/faultline/internal/engine/loop"
	"github.com/faultline/faultline/internal/nemesis"
)

const (
	programPatience = 30 * time.Second
	serverPatience  = time.Minute
)

// defaultSettle returns zero where the run can see for itself when the system has settled.
// It cannot where a model bounds the time, or where a Go program says what to expect.
func (p *Plan) defaultSettle() time.Duration {
	switch {
	case p.UsersNodes() && p.Workload.Converges:
		return 0
	case !p.UsersNodes() || p.OwnModel:
		return cmp.Or(p.Terms.Settle, time.Second)
	}
	return p.Terms.Settle
}

// Ending returns how long the run waits for the system after healing.
func (p *Plan) Ending() loop.Ending {
	usual := programPatience
	if p.Test.Server != nil {
		usual = serverPatience
	}
	return loop.Ending{
		Settle: p.Test.Settle.D(), Promise: p.Params.Duration(Recovery.Name), AsksReady: p.Test.Server != nil, Untested: p.RecoveryUntested,
		Patience: cmp.Or(p.Params.Duration(patience.Name), max(usual, 4*p.Test.Timeout.D(), 2*p.Terms.Settle)),
	}
}

// PromisesRecovery reports whether a system that never serves again is wrong, and not merely untested.
// A built-in one promises to, under the faults that it is built for.
func (p *Plan) PromisesRecovery() bool {
	if p.Params.Has(Recovery.Name) {
		return true
	}
	if p.UsersNodes() || p.Params.Has(patience.Name) {
		return false
	}
	profile, defaults := p.Terms.Profile, p.System.Defaults(false, p.Test.Bug)
	gone := 0
	for _, f := range p.Schedule {
		if !slices.Contains(defaults.Faults, f.Kind) && !slices.Contains(defaults.Always, f.Kind) {
			return false
		}
		if f.Forever && (!profile.CrashForever || f.Shape != nemesis.One) {
			return false
		}
		if f.Forever || f.Depart != "" && f.Join == "" {
			gone += max(1, len(f.Nodes))
		}
	}
	return gone <= p.Test.Nodes-max(1, profile.Survivors)
}
