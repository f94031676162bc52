package harness

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	faults "github.com/faultline/faultline/internal/nemesis"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/models"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/run/catalogue"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/internal/workloads/workload"
	"github.com/faultline/faultline/workloads"
)

// ownPart names a part that the Go program brought, in results and reports.
const ownPart = "custom"

func (test Test) translate() (given spec.Test, parts resolve.Parts, err error) {
	subjects := slices.DeleteFunc([]bool{test.System.New != nil, test.Builtin != "", test.File != ""}, func(set bool) bool { return !set })
	if len(subjects) != 1 {
		return given, parts, errors.New("a harness.Test needs exactly one of System (with its New), Builtin and File")
	}
	if test.File != "" {
		if given, err = spec.Load(test.File); err != nil {
			return given, parts, err
		}
	}
	if err := test.override(&given); err != nil {
		return given, parts, err
	}
	if test.System.New != nil {
		parts.System, parts.OwnSystem = test.ownSystem(given.Faults), true
		given.Faults = nil
	}
	if err := errors.Join(test.ownWorkloadAndModel(&parts), test.ownFaults(&parts)); err != nil {
		return given, parts, err
	}
	plan, err := resolve.ResolveWith(given, parts)
	if err == nil && plan.Test.On != spec.OnSim && !testing.Testing() {
		err = fmt.Errorf("outside `go test`, package harness runs only on sim, not on %s; use the faultline command", plan.Test.On)
	}
	return given, parts, err
}

func (test Test) override(given *spec.Test) error {
	given.System, given.Workload, given.Bug = cmp.Or(test.Builtin, given.System), cmp.Or(test.Workload, given.Workload), cmp.Or(test.Bug, given.Bug)
	given.Nodes, given.Clients, given.Rate = cmp.Or(test.Nodes, given.Nodes), cmp.Or(test.Clients, given.Clients), cmp.Or(test.Rate, given.Rate)
	given.Duration = cmp.Or(text.Duration(test.Duration), given.Duration)
	if given.Params == nil {
		given.Params = map[string]string{}
	}
	maps.Copy(given.Params, test.Params)
	if test.Schedule != nil && test.Faults != nil {
		return errors.New("a harness.Test takes Faults or Schedule, not both")
	}
	if test.Schedule != nil {
		given.Schedule = convertFaults[faults.Fault](test.Schedule)
	}
	if test.Faults == nil {
		return nil
	}
	given.Schedule = nil
	return given.Faults.UnmarshalText([]byte(strings.Join(test.Faults, ",")))
}

func (test Test) ownSystem(kinds spec.Faults) *catalogue.System {
	system := &catalogue.System{System: test.System, Sim: catalogue.Defaults{Faults: kinds}}
	system.Name = cmp.Or(system.Name, ownPart)
	if test.Bug != "" {
		system.Bugs = []catalogue.Bug{{Name: test.Bug}}
	}
	return system
}

func (test Test) ownWorkloadAndModel(parts *resolve.Parts) error {
	if test.NewWorkload != nil {
		if test.Model == "" && test.Checker == nil {
			return errors.New("a harness.Test with NewWorkload needs Model or Checker")
		}
		parts.Workload = &workload.Definition{
			Name: cmp.Or(test.Workload, ownPart), New: func(workload.Setup) (workloads.Workload, error) { return test.NewWorkload(), nil },
		}
	}
	parts.OwnModel = test.Checker != nil || test.Model != ""
	if test.Checker != nil {
		parts.Model = &model.Model{Name: ownPart, New: func(params.Values) (checkers.Checker, error) { return test.check, nil }}
	} else if test.Model != "" {
		found, err := models.Find(test.Model)
		parts.Model = &found
		return err
	}
	return nil
}

// check keeps a slip in the user's checker from passing for a verdict.
func (test Test) check(ctx context.Context, ops []history.Op) (checkers.Result, error) {
	result, err := test.Checker(ctx, ops)
	if len(result.Violations) > 0 {
		result.Verdict = checkers.Invalid
	}
	if err == nil && !slices.Contains([]checkers.Verdict{checkers.Valid, checkers.Invalid, checkers.Unknown}, result.Verdict) {
		err = fmt.Errorf("the checker returned the verdict %q, which is none of valid, invalid and unknown", result.Verdict)
	}
	return result, err
}
