package maelstrom

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestTopologiesAreMaelstroms(t *testing.T) {
	for topology, want := range map[string]string{
		"grid":  "map[a:[d b] b:[e c a] c:[b] d:[a e] e:[b d]]",
		"line":  "map[a:[b] b:[a c] c:[b d] d:[c e] e:[d]]",
		"tree":  "map[a:[b c] b:[a d e] c:[a] d:[b] e:[b]]",
		"tree3": "map[a:[b c d] b:[a e] c:[a] d:[a] e:[b]]",
		"total": "map[a:[b c d e] b:[a c d e] c:[a b d e] d:[a b c e] e:[a b c d]]",
	} {
		if got := fmt.Sprint(neighbours(topology, strings.Split("abcde", ""))); got != want {
			t.Errorf("%s is %s, want %s", topology, got, want)
		}
	}
}

func TestEveryTopologyIsMutualAndConnected(t *testing.T) {
	for _, topology := range topologyNames() {
		for n := 1; n <= 26; n++ {
			graph, reached := neighbours(topology, strings.Split("abcdefghijklmnopqrstuvwxyz"[:n], "")), []string{"a"}
			for i := 0; i < len(reached); i++ {
				for _, next := range graph[reached[i]] {
					if !slices.Contains(graph[next], reached[i]) {
						t.Errorf("%s of %d: %s does not know %s", topology, n, next, reached[i])
					}
					if !slices.Contains(reached, next) {
						reached = append(reached, next)
					}
				}
			}
			if len(reached) != n {
				t.Errorf("%s of %d reaches only %v", topology, n, reached)
			}
		}
	}
}
