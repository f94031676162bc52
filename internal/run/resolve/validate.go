package resolve

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/internal/wire"
)

const maxNameBytes = 64

// NodeParamPrefix marks a parameter that only the user's own node knows. Without
// a mark, a mistyped name could not be told from one of those.
const NodeParamPrefix = "node."

func nodeParams(given map[string]string) []params.Spec {
	var specs []params.Spec
	for name := range given {
		if strings.HasPrefix(name, NodeParamPrefix) {
			specs = append(specs, params.Spec{Name: name, Kind: params.Text})
		}
	}
	return specs
}

func (p *Plan) checkSizes() error {
	t := &p.Test
	maxNodes := spec.MaxRealNodes
	if t.On == spec.OnSim && t.Program == nil {
		maxNodes = spec.MaxSimNodes
	}
	switch {
	case t.Nodes < 1 || t.Nodes > maxNodes:
		return spec.Errorf("nodes", "nodes must be from 1 to %d here, not %d", maxNodes, t.Nodes)
	case t.Clients < 1 || t.Clients > spec.MaxClients:
		return spec.Errorf("clients", "clients must be from 1 to %d, not %d", spec.MaxClients, t.Clients)
	case !(t.Rate > 0 && t.Rate <= spec.MaxRate):
		return spec.Errorf("rate", "the rate must be above 0 and at most %d operations a second, not %v", spec.MaxRate, t.Rate)
	case len(t.Names) > 0 && len(t.Names) != t.Nodes:
		return spec.Errorf("names", "there are %d names for %d nodes", len(t.Names), t.Nodes)
	}
	for _, d := range []struct {
		key   string
		value text.Duration
	}{{"duration", t.Duration}, {"timeout", t.Timeout}, {"settle", t.Settle}} {
		if d.value < 0 || d.value.D() > spec.MaxDuration {
			return spec.Errorf(d.key, "%s must be above 0 and at most %v, not %v", d.key, spec.MaxDuration, d.value)
		}
	}
	if operations := t.Rate * t.Duration.D().Seconds(); operations > spec.MaxOperations {
		return spec.Errorf("rate", "the rate and duration make %.0f operations, over the limit of %d; use a campaign of shorter runs", operations, spec.MaxOperations)
	}
	return p.nameFounders()
}

func (p *Plan) nameFounders() error {
	p.Founders = p.Test.Names
	for i, name := range p.Founders {
		if err := checkName(name, slices.Contains(p.Founders[:i], name)); err != nil {
			return spec.Blame("names", err)
		}
	}
	for len(p.Founders) < p.Test.Nodes {
		p.Founders = append(p.Founders, nemesis.NodeName(len(p.Founders)+1))
	}
	return nil
}

func checkName(name string, taken bool) error {
	_, notNumber := strconv.Atoi(name)
	switch {
	case taken:
		return fmt.Errorf("two nodes are named %q", name)
	case name == "" || len(name) > maxNameBytes || strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("a node's name must have 1 to %d printable characters, unlike %q", maxNameBytes, text.Shorten(name, maxNameBytes))
	case notNumber == nil, wire.IsClient(name), slices.Contains([]string{history.Nemesis, wire.Harness, wire.Everyone, ".", ".."}, name):
		return fmt.Errorf("a node cannot be named %q, which means something else", name)
	}
	return nil
}

// checkSchedule fills in defaults, and refuses a fault that could not do what it says.
func (p *Plan) checkSchedule() error {
	order := make([]int, len(p.Schedule))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(p.Schedule[a].At, p.Schedule[b].At) })
	known := map[string]bool{}
	for _, name := range p.Founders {
		known[name] = true
	}
	sorted := make(nemesis.Schedule, 0, len(order))
	for _, i := range order {
		fault := p.Schedule[i]
		if err := p.checkFault(&fault, known); err != nil {
			return spec.Errorf("schedule."+strconv.Itoa(i+1), "fault %d of the schedule: %w", i+1, err)
		}
		sorted = append(sorted, fault)
	}
	p.Schedule = sorted
	return nil
}

func (p *Plan) checkFault(f *nemesis.Fault, known map[string]bool) error {
	if err := p.Kinds.Check(f); err != nil {
		return err
	}
	if f.At >= p.Test.Duration {
		return fmt.Errorf("it starts at %v, but the load lasts only %v", f.At, p.Test.Duration)
	}
	for _, name := range f.Nodes {
		if !known[name] {
			return fmt.Errorf("there is no node %q at %v; the founders are %s", name, f.At, text.Shorten(strings.Join(p.Founders, ", "), 100))
		}
	}
	switch {
	case f.Shape == nemesis.Leader && len(f.Nodes) == 0 && !p.canNameLeader():
		return fmt.Errorf("it aims at the leader, and this test has no way to name one")
	case f.After == nemesis.LeaderChange && !p.canNameLeader():
		return errors.New("a change of leader sets it off, and this test has no way to name one")
	case p.Test.On == spec.OnSim && f.Aim != "" && f.Aim != nemesis.AfterAck && (p.Test.Program != nil || f.Aim == nemesis.BeforeRename || f.Aim == nemesis.AfterRename):
		return fmt.Errorf("sim does not see a node's system calls, so it cannot aim at %s; use --on local or exact", f.Aim)
	case !f.ChangesMembers() && f.Shape != nemesis.Leader && len(known) == len(p.Founders) && f.Victims(p.founderVictims()) == nil:
		return fmt.Errorf("a %s of the shape %s would do nothing with these nodes", f.Kind, f.Shape)
	case f.Join != "":
		err := checkName(f.Join, known[f.Join])
		known[f.Join] = true
		return err
	}
	return nil
}

// canNameLeader gives the benefit of the doubt to users' nodes, which may report a leader.
func (p *Plan) canNameLeader() bool {
	if p.Test.Server != nil {
		return p.Test.Server.NamesLeader()
	}
	return p.UsersNodes()
}
