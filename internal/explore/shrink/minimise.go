package shrink

import "slices"

// minimise removes ever shorter stretches of items, for as long as keeps accepts
// what is left. It goes from the end, since a change there leaves all earlier
// events of a run as they were. If stop never holds and keeps is monotone, no
// single item of the result can go.
func minimise[T any](items []T, keeps func([]T) bool, stop func() bool) []T {
	for stretch := len(items); stretch > 0; stretch = min(len(items), (stretch+1)/2) {
		for end := len(items); end > 0 && !stop(); end -= stretch {
			if rest := slices.Concat(items[:max(0, end-stretch)], items[end:]); keeps(rest) {
				items = rest
			}
		}
		if stretch == 1 {
			break
		}
	}
	return items
}

// smaller returns counts to try in place of n, from the boldest to n-1.
func smaller(n int) []int {
	counts := []int{1, 2, 3}
	for step := n / 2; step > 0; step /= 2 {
		counts = append(counts, n-step)
	}
	slices.Sort(counts)
	return slices.DeleteFunc(slices.Compact(counts), func(count int) bool { return count >= n })
}
