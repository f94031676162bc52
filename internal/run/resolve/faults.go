package resolve

import (
	"fmt"
	"slices"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/spec"
)

func (p *Plan) planFaults() (err error) {
	t := &p.Test
	simulatesLinks := p.Backend.Repeats && t.Server == nil && len(t.CustomFaults) == 0
	if p.Params["latency-dist"] == "exponential" && t.On != spec.OnSim && !simulatesLinks {
		return spec.Errorf("params.latency-dist", "only sim, and exact for a program, have exponential latency; use constant or uniform here")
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
	t.Planned = true
	p.noteIdleParams()
	asksLeader := slices.ContainsFunc(p.Kinds, func(kind *nemesis.Definition) bool {
		return p.AsksShape(kind.Kind, nemesis.Leader) || slices.Equal(kind.Shapes, []nemesis.Shape{nemesis.Leader}) && slices.Contains(t.Faults, kind.Kind)
	})
	followsLeader := slices.Contains(p.Params.List(nemesis.TriggersParam.Name), string(nemesis.LeaderChange))
	if (asksLeader || followsLeader) && !p.canNameLeader() {
		return spec.Errorf("params", "a fault aims at the leader, and this test has no way to name one")
	}
	planning := nemesis.Planning{
		Nodes: p.founderVictims(), Duration: t.Duration.D(), Kinds: t.Faults, Custom: p.customKinds(), Profile: p.Terms.Profile, Params: p.Params,
		Real: !p.Simulated(), HasLeader: asksLeader || t.Server != nil && t.Server.NamesLeader(),
		Aims: p.KeepsFiles(), Waits: t.Server != nil,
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

// AsksShape reports whether a parameter asks for that shape of the kind.
func (p *Plan) AsksShape(kind nemesis.Kind, shape nemesis.Shape) bool {
	return slices.Contains(p.Params.List(kind.ShapesParam()), string(shape))
}

func (p *Plan) founderVictims() []string {
	if len(p.Victims) > 0 {
		return p.Victims
	}
	return p.Founders
}

// defaultFaults returns the system's own faults, and those that the test defines or
// a parameter tunes; a parameter of zero switches its fault off. A user's system gets none
// by default, since nobody has said what it should survive.
func (p *Plan) defaultFaults() spec.Faults {
	defaults := p.defaults()
	kinds, always := slices.Concat(defaults.Faults, defaults.Always), slices.Clone(defaults.Always)
	var chosen spec.Faults = []nemesis.Kind{}
	for _, kind := range p.Kinds.Kinds() {
		switch {
		case p.switchedOff(kind):
		case p.customKinds().Find(kind) != nil && (!p.OwnSystem || len(kinds) == 0), p.tunedBy(kind) != "":
			chosen, always = append(chosen, kind), append(always, kind)
		case slices.Contains(kinds, kind) && p.roomFor(kind):
			chosen = append(chosen, kind)
		}
	}
	if !p.Simulated() {
		return chosen
	}
	return append(spec.Faults{}, nemesis.Swarm(*p.Test.Seed, chosen, always)...)
}

func (p *Plan) switchedOff(kind nemesis.Kind) bool {
	tuning := p.Kinds.Find(kind).Params
	return len(tuning) > 0 && slices.Contains([]string{"0", "0s"}, p.Params[tuning[0].Name])
}

// tunedBy returns a parameter of the kind that the test has changed, or "".
func (p *Plan) tunedBy(kind nemesis.Kind) string {
	for _, tuning := range p.Kinds.Find(kind).Params {
		if name := tuning.Name; p.Params.Has(name) && p.Params[name] != p.defaults().Params[name] {
			return name
		}
	}
	return ""
}

func (p *Plan) noteIdleParams() {
	for _, kind := range p.Kinds.Kinds() {
		if name := p.tunedBy(kind); name != "" && !p.switchedOff(kind) && !slices.Contains(p.Test.Faults, kind) {
			p.Notes = append(p.Notes, "the parameter "+name+" did nothing, since the test's faults leave out "+string(kind))
		}
	}
}

// roomFor reports whether the cluster is large enough for a default fault. A Go
// program's system has only the faults that it asked for, so none is dropped quietly.
func (p *Plan) roomFor(kind nemesis.Kind) bool {
	if p.OwnSystem {
		return true
	}
	if profile := p.Terms.Profile; p.Kinds.Find(kind).StopsNodes && profile.CrashForever {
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
