// Package keyspace chooses keys as Jepsen's transaction workloads do. A few keys are
// live at a time, some much hotter than others, so that operations contend. A key
// retires after some writes and a fresh one takes its place, so that reads stay short.
package keyspace

import (
	"math"
	"math/rand/v2"

	"github.com/faultline/faultline/internal/params"
)

// Params are the parameters that New reads.
var Params = []params.Spec{
	{Name: "keys", Kind: params.Int, Default: "10", Min: 1, Max: 10_000, Doc: "how many keys are live at a time, each twice as likely as the one before"},
	{Name: "max-writes-per-key", Kind: params.Int, Default: "16", Min: 1, Doc: "how many writes a key takes before a fresh one replaces it"},
}

// Keys holds the live keys. Keys are numbered from 0.
type Keys struct {
	// live holds the key in each slot, and writes how often it has been written.
	live, writes []int
	maxWrites    int
	count        int
}

// New returns the keys for values that were resolved against Params.
func New(values params.Values) *Keys {
	count := values.Int("keys")
	k := &Keys{live: make([]int, count), writes: make([]int, count), maxWrites: values.Int("max-writes-per-key"), count: count}
	for slot := range k.live {
		k.live[slot] = slot
	}
	return k
}

// slot returns the last slot half of the time, the one before it a quarter of the time, and so on.
func (k *Keys) slot(rng *rand.Rand) int {
	fromLast := int(rng.ExpFloat64() / math.Ln2)
	return len(k.live) - 1 - fromLast%len(k.live)
}

// ToRead returns a live key.
func (k *Keys) ToRead(rng *rand.Rand) int { return k.live[k.slot(rng)] }

// ToWrite returns a live key and a value, from 1 up, that it has never been given.
func (k *Keys) ToWrite(rng *rand.Rand) (key, value int) {
	slot := k.slot(rng)
	if k.writes[slot] == k.maxWrites {
		k.live[slot], k.writes[slot] = k.count, 0
		k.count++
	}
	k.writes[slot]++
	return k.live[slot], k.writes[slot]
}

// Count returns how many keys there have been, live or retired.
func (k *Keys) Count() int { return k.count }
