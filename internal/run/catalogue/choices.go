package catalogue

import (
	"slices"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/spec"
)

// Choices returns, by the key of a test file, the built-in names that an editor should offer.
func Choices(backends []spec.Backend) map[string][]string {
	kinds := words(nemesis.Kinds())
	choices := map[string][]string{"on": words(backends), "faults": kinds, "kind": kinds}
	for _, system := range Systems() {
		choices["system"] = append(choices["system"], system.Name)
	}
	for _, workload := range Workloads() {
		choices["workload"] = append(choices["workload"], workload.Name)
	}
	for _, kind := range nemesis.Kinds() {
		choices["shape"] = append(choices["shape"], words(kind.Shapes())...)
	}
	choices["shape"] = slices.Compact(slices.Sorted(slices.Values(choices["shape"])))
	return choices
}
