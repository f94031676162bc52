package workload

import "github.com/faultline/faultline/internal/params"

// Reads is the parameter that sets a workload's mix of operations.
var Reads = params.Spec{Name: "reads", Kind: params.Number, Max: 1, Doc: "the share of the operations that are reads"}

// ReadShare returns the share of reads that the test asks for, or else the workload's usual one.
func ReadShare(setup Setup, usual float64) float64 {
	if setup.Params.Has(Reads.Name) {
		return setup.Params.Number(Reads.Name)
	}
	return usual
}
