package sim

import (
	"errors"
	"fmt"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/nodes"
)

// Performer does one step of a Go program's own kind of fault. Its error says why it did nothing.
type Performer func(nemesis.Custom, Victim) error

// Victim is a node under such a step.
type Victim struct{ host *host }

// Name returns the node's name.
func (v Victim) Name() string { return v.host.name }

// Node returns the running node, or nil while it is down.
func (v Victim) Node() nodes.Node {
	if v.host.life == nil {
		return nil
	}
	return v.host.life.node
}

// Load returns what the node has saved under a key.
func (v Victim) Load(key string) history.Value { return v.host.disk.values[key] }

// Save replaces it.
func (v Victim) Save(key string, value history.Value) { v.host.disk.save(key, value) }

// performCustom returns the reasons of the victims at which the step failed.
func (s *Sim) performCustom(change cluster.Change, custom nemesis.Custom) (failure string) {
	var problems []error
	for _, name := range change.Nodes {
		h := s.byName[name]
		if h == nil {
			continue
		}
		perform := func() {
			if err := s.config.Custom(custom, Victim{h}); err != nil {
				problems = append(problems, fmt.Errorf("on %s: %w", name, err))
			}
		}
		if h.life == nil {
			perform()
		} else {
			s.handle(h.life, &step{host: h, run: perform}) // as one of the node's handlers, so that it may send or panic
		}
	}
	if len(problems) == 0 {
		return ""
	}
	return errors.Join(problems...).Error()
}
