package aim

import (
	"maps"
	"testing"
)

func TestDrawsReachLaterCallsAndRareFiles(t *testing.T) {
	taken := map[int]int{}
	for draw := range uint32(lots * rareFileOdds) {
		c, call := NewChoice(draw), 1
		for !c.Takes(map[bool]string{false: "log", true: "checkpoint"}[call%100 == 0]) {
			call++
		}
		taken[call]++
	}
	if want := map[int]int{1: 9, 2: 3, 3: 3, 4: 3, 100: 3, 200: 1, 300: 1, 400: 1}; !maps.Equal(taken, want) {
		t.Errorf("the draws took the calls %v, want %v", taken, want)
	}
}
