//go:build !linux

package budget

// Large returns an empty slice with room for n items.
func Large[T any](n int) []T { return make([]T, 0, n) }
