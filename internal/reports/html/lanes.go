package html

import (
	"cmp"
	"maps"
	"slices"
	"strconv"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
)

const (
	maxClientLanes = 128
	maxNodeLanes   = 1000
	// maxLives bounds the stretches of uptime over all the nodes of a page.
	maxLives = 4000
)

// clientLanes gives each process a lane.
type clientLanes struct {
	names []string
	of    map[int]int
	// shared says that there were too many clients for a lane each.
	shared bool
}

// process is the part of the history in which one process number was in use.
type process struct {
	number, first, last int
	// retired says that its last operation ended as info, which ends a process.
	retired bool
}

// newClientLanes follows Jepsen's convention: a client whose operation ends as
// info goes on under its process number plus the number of clients.
func newClientLanes(t *trace) clientLanes {
	// A client skips a number that is in use, as by one that makes the final reads.
	const maxSkipped = 2
	processes := listProcesses(t)
	stride := guessStride(processes)
	var founders []int
	founderOf, vacant := make(map[int]int, len(processes)), map[int]process{}
	for _, p := range processes {
		founder := p.number
		for steps := 1; steps <= 1+maxSkipped && founder == p.number; steps++ {
			if before, found := vacant[p.number-steps*stride]; found && before.last < p.first {
				founder = founderOf[before.number]
				delete(vacant, before.number)
			}
		}
		if founderOf[p.number] = founder; founder == p.number {
			founders = append(founders, founder)
		}
		if p.retired {
			vacant[p.number] = p
		}
	}
	slices.Sort(founders)
	lanes := clientLanes{of: founderOf, shared: len(founders) > maxClientLanes}
	for number, founder := range founderOf {
		lane, _ := slices.BinarySearch(founders, founder)
		lanes.of[number] = lane % maxClientLanes
	}
	for _, founder := range head(founders, maxClientLanes) {
		if lanes.shared {
			lanes.names = append(lanes.names, "clients")
		} else {
			lanes.names = append(lanes.names, "client "+strconv.Itoa(founder))
		}
	}
	return lanes
}

// guessStride returns the number of clients that gives the most retired processes
// a successor, and of those the one with which successors follow soonest.
func guessStride(processes []process) int {
	const sample = 2000
	byNumber := map[int]process{}
	for _, p := range head(processes, sample) {
		byNumber[p.number] = p
	}
	var best, mostHeirs, leastWait int
	for stride := 1; stride <= maxClientLanes; stride++ {
		var heirs, wait int
		for _, p := range byNumber {
			if heir, found := byNumber[p.number+stride]; found && p.retired && p.last < heir.first {
				heirs, wait = heirs+1, wait+heir.first-p.last
			}
		}
		if heirs > mostHeirs || heirs == mostHeirs && wait < leastWait {
			best, mostHeirs, leastWait = stride, heirs, wait
		}
	}
	return best
}

// listProcesses returns the processes in order of their first line.
func listProcesses(t *trace) []process {
	var processes []process
	seen := map[int]int{}
	for _, e := range t.entries {
		if !t.isOperation(e) {
			continue
		}
		number := t.ops[e.first].Process.Client
		at, known := seen[number]
		if !known {
			at, seen[number] = len(processes), len(processes)
			processes = append(processes, process{number: number, first: e.first})
		}
		processes[at].last, processes[at].retired = e.end(), e.last != nowhere && t.outcome(e) == history.Info
	}
	return processes
}

// nodeLane is a node and the stretches for which it was up.
type nodeLane struct {
	Name  string `json:"name"`
	Lives []life `json:"lives"`
}

type life struct {
	From int64 `json:"from"`
	To   int64 `json:"to"`
	// End is the event that ended it, or "" if the history ended first.
	End string `json:"end,omitempty"`
}

// nodeLanes returns the lanes of the nodes that matter most at focus, and how many nodes there are.
func nodeLanes(t *trace, witness []int, focus int64) (lanes []nodeLane, total int) {
	lives := nodeLives(t)
	inWitness := map[string]bool{}
	for _, i := range witness {
		inWitness[t.node(i)] = true
	}
	remoteness := func(node string) int64 {
		if inWitness[node] {
			return -1
		}
		all := lives[node]
		return max(0, all[0].From-focus, focus-all[len(all)-1].To)
	}
	nodes := slices.SortedFunc(maps.Keys(lives), func(a, b string) int {
		return cmp.Or(cmp.Compare(remoteness(a), remoteness(b)), compareNames(a, b))
	})
	nodes = nodes[:min(len(nodes), maxNodeLanes)]
	slices.SortFunc(nodes, compareNames)
	for _, node := range nodes {
		all := lives[node]
		at, _ := slices.BinarySearchFunc(all, focus, func(l life, at int64) int { return cmp.Compare(l.To, at) })
		lanes = append(lanes, nodeLane{Name: name(node), Lives: around(all, at, maxLives/len(nodes))})
	}
	return lanes, len(lives)
}

// nodeLives takes a node that has no start event to be up from the beginning.
func nodeLives(t *trace) map[string][]life {
	lives := map[string][]life{}
	for _, e := range t.entries {
		node, at, event := t.node(e.first), t.at[e.first], ""
		if node == "" {
			continue
		}
		if !t.isOperation(e) {
			event = t.f(e)
		}
		all := lives[node]
		if all == nil && event != events.Start {
			all = []life{{To: t.end}}
			lives[node] = all
		}
		up := all != nil && all[len(all)-1].End == ""
		switch {
		case event == events.Start && !up:
			lives[node] = append(all, life{From: at, To: t.end})
		case (event == events.Crash || event == events.Left) && up:
			all[len(all)-1].To, all[len(all)-1].End = at, event
		}
	}
	return lives
}

// compareNames puts n2 before n10.
func compareNames(a, b string) int { return cmp.Or(cmp.Compare(len(a), len(b)), cmp.Compare(a, b)) }
