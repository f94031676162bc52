package nemesis

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/faultline/faultline/internal/text"
)

// MinDrift keeps a drifting clock going forwards.
const MinDrift = -0.99

// Validate checks a hand-written fault, and gives its names their standard spelling.
func (f *Fault) Validate() (err error) {
	if f.Kind, err = text.Match("fault", string(f.Kind), Kinds()); err != nil {
		return err
	}
	if f.Shape == "" {
		if f.Shape = f.Kind.Shapes()[0]; len(f.Nodes) > 0 && f.Shape == All {
			f.Shape = One
		}
	}
	if f.Shape, err = text.Match("shape of "+string(f.Kind), string(f.Shape), f.Kind.Shapes()); err != nil {
		return err
	}
	if f.Depart != "" {
		if f.Depart, err = text.Match("departure", string(f.Depart), []Departure{Leaves, Crashes}); err != nil {
			return err
		}
	}
	if f.At < 0 || f.For < 0 || f.Period < 0 || f.Delay < 0 || f.Jitter < 0 {
		return errors.New("a fault's times cannot be negative, except for offset")
	}
	if f.Shape == All && len(f.Nodes) > 0 {
		return errors.New("the shape all takes no nodes")
	}
	return cmp.Or(f.checkKeys(), f.checkStrength())
}

// checkKeys refuses settings that the kind would silently ignore.
func (f *Fault) checkKeys() error {
	for _, key := range []struct {
		name  string
		set   bool
		kinds []Kind
	}{
		{"period", f.Period != 0, []Kind{Partition, Skew}},
		{"delay", f.Delay != 0, []Kind{Delay, Reorder}},
		{"jitter", f.Jitter != 0, []Kind{Delay}},
		{"chance", f.Chance != 0, []Kind{Loss, Duplicate, Reorder}},
		{"offset", f.Offset != 0, []Kind{Skew}},
		{"drift", f.Drift != 0, []Kind{Skew}},
		{"forever", f.Forever, []Kind{Crash}},
		{"mid-send", f.MidSend, []Kind{Crash}},
		{"join", f.Join != "", []Kind{Churn}},
		{"depart", f.Depart != "", []Kind{Churn}},
	} {
		if key.set && !slices.Contains(key.kinds, f.Kind) {
			return fmt.Errorf("a %s fault takes no %s", f.Kind, key.name)
		}
	}
	return nil
}

func (f *Fault) checkStrength() error {
	var needs string
	switch {
	case f.Kind == Partition && (f.Shape == Flapping) != (f.Period > 0):
		needs = "a period if its shape is flapping, and none otherwise"
	case f.Kind == Delay && f.Delay+f.Jitter == 0, f.Kind == Reorder && f.Delay == 0:
		needs = "a delay, such as 50ms"
	case (f.Kind == Loss || f.Kind == Duplicate || f.Kind == Reorder) && !(f.Chance > 0 && f.Chance <= 1):
		needs = "a chance above 0 and at most 1"
	case f.Kind == Skew && (f.Offset == 0 && f.Drift == 0 || f.Drift < MinDrift):
		needs = fmt.Sprintf("an offset, or a drift of %v or more", MinDrift)
	case f.Kind == Churn && f.Join == "" && f.Depart == "":
		needs = "join, depart or both"
	default:
		return nil
	}
	return fmt.Errorf("a %s fault needs %s", f.Kind, needs)
}

// Kinds returns the kinds of fault that the schedule holds.
func (s Schedule) Kinds() []Kind {
	return slices.DeleteFunc(Kinds(), func(k Kind) bool {
		return !slices.ContainsFunc(s, func(f Fault) bool { return f.Kind == k })
	})
}
