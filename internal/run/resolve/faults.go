package resolve

import (
	"fmt"
	"slices"
	"strings"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/spec"
)

func (p *Plan) planFaults() (err error) {
	t := &p.Test
	if p.Params["latency-dist"] == "exponential" && t.On != spec.OnSim {
		return spec.Errorf("params.latency-dist", "only sim has exponential latency; use constant or uniform on %s", t.On)
	}
	if t.Schedule != nil {
		p.Schedule = t.Schedule
		err = p.checkSchedule()
		t.Schedule, t.Faults = p.Schedule, append(spec.Faults{}, p.Schedule.Kinds()...)
		return err
	}
	if t.Faults == nil {
		t.Faults = p.defaultFaults()
	}
	p.noteIdleParams()
	asksLeader := strings.Contains(p.Params["partition-shapes"]+p.Params["crash-shapes"]+p.Params["pause-shapes"], string(nemesis.Leader))
	if asksLeader && !p.canNameLeader() {
		return spec.Errorf("params", "a fault aims at the leader, and this test has no way to name one")
	}
	planning := nemesis.Planning{
		Nodes: p.Founders, Duration: t.Duration.D(), Kinds: t.Faults, Profile: p.Terms.Profile, Params: p.Params,
		Real: !p.Exact(), HasLeader: asksLeader || t.Server != nil && t.Server.NamesLeader(),
	}
	if rate, held := planning.HeldChurnRate(); held {
		p.Notes = append(p.Notes, fmt.Sprintf("churn was held to a rate of %.3g, since %d nodes can only be replaced whole and more would reach the system's bound", rate, t.Nodes))
	}
	if p.Schedule, err = nemesis.Plan(*t.Seed, planning); err != nil {
		return spec.Blame("faults", err)
	}
	// A replay reads the schedule as if it were hand-written, and must get the same one.
	return p.checkSchedule()
}

// defaultFaults returns the system's own faults, and those that a parameter
// tunes; a parameter of zero switches its fault off. A user's system gets none
// by default, since nobody has said what it should survive.
func (p *Plan) defaultFaults() spec.Faults {
	defaults := p.defaults()
	kinds, always := slices.Concat(defaults.Faults, defaults.Always), slices.Clone(defaults.Always)
	var chosen spec.Faults = []nemesis.Kind{}
	for _, kind := range nemesis.Kinds() {
		switch {
		case p.switchedOff(kind):
		case p.tunedBy(kind) != "":
			chosen, always = append(chosen, kind), append(always, kind)
		case slices.Contains(kinds, kind) && p.roomFor(kind):
			chosen = append(chosen, kind)
		}
	}
	if !p.Exact() {
		return chosen
	}
	return append(spec.Faults{}, nemesis.Swarm(*p.Test.Seed, chosen, always)...)
}

func (p *Plan) switchedOff(kind nemesis.Kind) bool {
	strength := p.Params[kind.ParamNames()[0]]
	return strength == "0" || strength == "0s"
}

// tunedBy returns a parameter of the kind that the test has changed, or "".
func (p *Plan) tunedBy(kind nemesis.Kind) string {
	for _, name := range kind.ParamNames() {
		if p.Params.Has(name) && p.Params[name] != p.defaults().Params[name] {
			return name
		}
	}
	return ""
}

func (p *Plan) noteIdleParams() {
	for _, kind := range nemesis.Kinds() {
		if name := p.tunedBy(kind); name != "" && !p.switchedOff(kind) && !slices.Contains(p.Test.Faults, kind) {
			p.Notes = append(p.Notes, "the parameter "+name+" did nothing, since the test's faults leave out "+string(kind))
		}
	}
}

// roomFor reports whether the cluster is large enough for a default fault. A Go
// program's system has only the faults that it asked for, so none is dropped quietly.
func (p *Plan) roomFor(kind nemesis.Kind) bool {
	if p.System.Workload == "" {
		return true
	}
	if profile := p.Terms.Profile; kind == nemesis.Crash && profile.CrashForever {
		return p.Test.Nodes > max(1, profile.Survivors)
	}
	return kind.Fits(nemesis.One, p.Test.Nodes)
}

// BaseLink returns every link as it is when no fault is on.
func (p *Plan) BaseLink() nemesis.Link {
	link := nemesis.Link{Delay: p.Params.Duration("latency")}
	if p.Params["latency-dist"] == "uniform" {
		link.Jitter = link.Delay
	}
	return link
}
