package workload

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/faultline/faultline/internal/random"
)

// Pick returns count of the nodes at random, or all if there are fewer, and never nil.
// It ranks them by name, so the choice stands when shrinking removes another node.
func Pick(rng *rand.Rand, nodes []string, count int) []string {
	key, ranked := random.Key(rng.Uint64()), append([]string{}, nodes...)
	slices.SortFunc(ranked, func(a, b string) int { return cmp.Compare(key.Named(a), key.Named(b)) })
	return ranked[:min(count, len(ranked))]
}
