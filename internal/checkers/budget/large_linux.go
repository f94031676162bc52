package budget

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Large returns an empty slice with room for n items. If that is much memory it asks for
// huge pages, because page faults are otherwise the main cost of checking a long history.
func Large[T any](n int) []T {
	const hugePage = 2 << 20
	items := make([]T, n)
	if size := n * int(unsafe.Sizeof(*new(T))); size >= 2*hugePage {
		// Go starts so large an allocation on a page. The advice is only a hint, so a refusal does not matter.
		_ = unix.Madvise(unsafe.Slice((*byte)(unsafe.Pointer(&items[0])), size), unix.MADV_HUGEPAGE)
	}
	return items[:0]
}
