package resolve

import (
	"maps"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/spec"
)

func (p *Plan) Checker(slack time.Duration) (checkers.Checker, error) {
	offered := map[string]string{"keyed": "false", model.Slack.Name: slack.String()}
	maps.Copy(offered, p.Terms.ModelParams)
	maps.Copy(offered, p.Params)
	maps.DeleteFunc(offered, func(name, _ string) bool {
		return !slices.ContainsFunc(p.Model.Params, func(s params.Spec) bool { return s.Name == name })
	})
	values, err := params.Resolve(p.Model.Params, offered)
	if err != nil {
		return nil, err
	}
	return p.Model.New(values)
}

func (p *Plan) Streams() bool {
	return p.System != nil && p.System.Stream || p.Test.Program != nil && p.Test.Program.Stream
}

// Availability is the parameter by which a test demands that operations succeed.
var Availability = params.Spec{Name: "availability", Kind: params.Number, Max: 1, Doc: "the share of operations that must succeed"}

// FindProgram returns the path of the test's program, or "" if it has none. Resolve
// does not look, since a stored run can be judged without it.
func (p *Plan) FindProgram() (string, error) {
	if p.Test.Program == nil {
		return "", nil
	}
	path, err := stdio.FindProgram(string(p.Test.Program.Bin))
	return path, p.Test.Source.Locate(spec.Blame("program.bin", err))
}

// runParams are the parameters of any run.
var runParams = []params.Spec{Availability, Recovery, patience, Burst}

// The parameters that shape the load and its end.
var (
	Recovery = params.Spec{Name: "recovery", Kind: params.Duration, Min: 0.001, Max: 86400, Doc: "promises that each kind of operation succeeds again within this time of healing"}
	Burst    = params.Spec{Name: "burst", Kind: params.Number, Min: 1, Max: 1000, Doc: "makes the load come in bursts of so many times the rate, twice a second"}
	patience = params.Spec{Name: "patience", Kind: params.Duration, Min: 0.001, Max: 86400, Doc: "the longest wait after healing for the system to serve, and for its nodes to agree; by default 60s for a server and 30s otherwise"}
)
