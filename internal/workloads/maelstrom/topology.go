package maelstrom

import (
	"maps"
	"math"
	"slices"
)

// topologies give the places next to place i of n. They may name places that do not exist.
var topologies = map[string]func(i, n int) []int{
	"grid": grid, "line": line, "total": total,
	"tree": tree(2), "tree2": tree(2), "tree3": tree(3), "tree4": tree(4),
}

func topologyNames() []string { return slices.Sorted(maps.Keys(topologies)) }

func neighbours(topology string, members []string) map[string][]string {
	all := map[string][]string{}
	for i, name := range members {
		all[name] = []string{}
		for _, place := range topologies[topology](i, len(members)) {
			if place >= 0 && place < len(members) && place != i {
				all[name] = append(all[name], members[place])
			}
		}
	}
	return all
}

func grid(i, n int) []int {
	width := int(math.Ceil(math.Sqrt(float64(n))))
	places := []int{i + width, i - width}
	if i%width < width-1 {
		places = append(places, i+1)
	}
	if i%width > 0 {
		places = append(places, i-1)
	}
	return places
}

func line(i, _ int) []int { return []int{i - 1, i + 1} }

func total(_, n int) []int {
	places := make([]int, n)
	for i := range places {
		places[i] = i
	}
	return places
}

func tree(children int) func(i, n int) []int {
	return func(i, _ int) []int {
		places := []int{(i - 1) / children} // the root's comes out as itself
		for child := range children {
			places = append(places, i*children+1+child)
		}
		return places
	}
}
