// Package random derives independent random streams from one seed, so that
// removing one draw from a run leaves all the others alone.
package random

import "math/rand/v2"

// Key names a stream, or is one well-mixed random number.
type Key uint64

// With returns the key of the numbered stream under k. It is SplitMix64's step.
func (k Key) With(n uint64) Key {
	z := (uint64(k)^0x2545f4914f6cdd1d)*0x9e3779b97f4a7c15 + n*0xd1342543de82ef95 + 0x9e3779b97f4a7c15
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return Key(z ^ z>>31)
}

// Named returns the key of the named stream under k.
func (k Key) Named(name string) Key {
	hash := uint64(14695981039346656037)
	for i := range len(name) {
		hash = (hash ^ uint64(name[i])) * 1099511628211
	}
	return k.With(hash)
}

// Float returns the key as a number in [0, 1).
func (k Key) Float() float64 { return float64(k>>11) / (1 << 53) }

// Below returns the key as a number in [0, n).
func (k Key) Below(n int) int { return int(uint64(k) % uint64(n)) }

// Rand returns the stream.
func (k Key) Rand() *rand.Rand { return rand.New(rand.NewPCG(uint64(k), uint64(k.With(0)))) }
