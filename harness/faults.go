package harness

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/faultline/faultline/internal/backends/sim"
	faults "github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/nemesis"
)

// Schedule returns the faults that a seed of the test plans, without running anything.
func Schedule(test Test, seed uint64) (nemesis.Schedule, error) {
	given, parts, err := test.translate()
	if err != nil {
		return nil, err
	}
	given.Seed = &seed
	plan, err := resolve.ResolveWith(given, parts)
	if err != nil {
		return nil, err
	}
	return convertFaults[nemesis.Fault](plan.Schedule), nil
}

// convertFaults copies between the public and the internal form of a fault, which have the same
// fields. They are two types so that the internal one can change while the public one is a promise.
func convertFaults[To, From nemesis.Fault | faults.Fault](from []From) []To {
	to := make([]To, len(from))
	for i := range from {
		source := reflect.ValueOf(from[i])
		for field, value := range reflect.ValueOf(&to[i]).Elem().Fields() {
			value.Set(source.FieldByName(field.Name).Convert(field.Type))
		}
	}
	return to
}

// ownFaults gives the parts the test's own kinds of fault.
func (test Test) ownFaults(parts *resolve.Parts) error {
	for _, custom := range test.CustomFaults {
		if custom.Start == nil {
			return fmt.Errorf("the custom fault %q has no Start", custom.Kind)
		}
		kind := faults.CustomKind{Kind: faults.Kind(custom.Kind), HasStop: custom.Stop != nil, Restart: custom.Restart}
		for _, shape := range custom.Shapes {
			kind.Shapes = append(kind.Shapes, faults.Shape(shape))
		}
		parts.CustomFaults = append(parts.CustomFaults, kind)
	}
	parts.Perform = func(step faults.Custom, victim sim.Victim) error {
		custom := test.CustomFaults[slices.IndexFunc(test.CustomFaults, func(c nemesis.Custom) bool { return string(c.Kind) == string(step.Kind) })]
		if step.Stop {
			return custom.Stop(victim)
		}
		return custom.Start(victim)
	}
	return nil
}
