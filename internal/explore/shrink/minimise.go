package shrink

import "slices"

// minimise tries to remove all the items, then each half, each quarter and so on down
// to single items. A removal stands if keeps accepts what is left. It goes from the
// end, since a change there leaves all earlier events of a run as they were.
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

// smaller returns counts to try in place of n, in ascending order up to n-1.
func smaller(n int) []int {
	counts := []int{1, 2, 3}
	for step := n / 2; step > 0; step /= 2 {
		counts = append(counts, n-step)
	}
	slices.Sort(counts)
	return slices.DeleteFunc(slices.Compact(counts), func(count int) bool { return count >= n })
}
