package agenda

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/faultline/faultline/internal/testenv/property"
)

func TestQueueAgreesWithASortedList(t *testing.T) {
	type item struct{ at, class, number int }
	property.Check(t, func(t *rapid.T) {
		var queue Queue[item]
		var naive []item
		for number, choice := range rapid.SliceOfN(rapid.IntRange(-6, 11), 0, 200).Draw(t, "steps") {
			if choice >= 0 {
				added := item{choice / 2, choice % 2, number}
				[]func(time.Duration, item){queue.AddUrgent, queue.Add}[added.class](time.Duration(added.at), added)
				naive = append(naive, added)
			} else if len(naive) > 0 {
				slices.SortStableFunc(naive, func(a, b item) int { return cmp.Or(a.at-b.at, a.class-b.class) })
				if at, got := queue.Take(); got != naive[0] || int(at) != got.at {
					t.Fatalf("took %v at %d, want %v", got, at, naive[0])
				}
				naive = naive[1:]
			}
		}
		if queue.Len() != len(naive) {
			t.Fatalf("%d items are left, want %d", queue.Len(), len(naive))
		}
	})
}
