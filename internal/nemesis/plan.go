package nemesis

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/faultline/faultline/internal/random"
	"github.com/faultline/faultline/internal/text"
)

// MaxFaults bounds a schedule.
const MaxFaults = 1_000_000

// Plan returns the schedule for a seed. Each kind draws from its own stream, so
// adding or removing one leaves the others where they were.
func Plan(seed uint64, p Planning) (Schedule, error) {
	schedule := Schedule{}
	for _, definition := range slices.Concat(builtin, p.Custom) {
		kind := definition.Kind
		if !slices.Contains(p.Kinds, kind) {
			continue
		}
		if len(p.Nodes) < definition.LeastNodes {
			return nil, fmt.Errorf("the %s fault is planned only among %d nodes or more, and this test has %d; to use it anyway, write a schedule", kind, definition.LeastNodes, len(p.Nodes))
		}
		planner := definition.Plan
		if custom := p.Profile.Planners[kind]; custom != nil {
			planner = custom
		}
		p.Rand = random.Key(seed).Named("schedule").Named(string(kind)).Rand()
		faults := planner(p)
		if len(faults) == 0 {
			return nil, fmt.Errorf("the %s fault would do nothing in this test: it has %d nodes, or a parameter leaves the fault no shape or strength", kind, len(p.Nodes))
		}
		if p.Waits {
			p.makeWait(definition, faults)
		}
		if !definition.Instant {
			p.setOff(faults)
		}
		if schedule = append(schedule, faults...); len(schedule) > MaxFaults {
			return nil, fmt.Errorf("the schedule would hold over %d faults; shorten the run or slow the faults", MaxFaults)
		}
	}
	slices.SortStableFunc(schedule, func(a, b Fault) int { return cmp.Compare(a.At, b.At) })
	if !slices.Contains(p.Kinds, Churn) && !p.Profile.CrashForever {
		schedule.nameVictims(p.Nodes)
	}
	return schedule, nil
}

// longestWait bounds a planned fault's wait. Patroni's and Galera's failovers fit within it.
const longestWait = 30 * time.Second

// makeWait lets most of a kind's faults wait until the system serves, so that outages do not
// eat the run. The rest strike on time, which is often while it recovers. Only the first
// fault, and the first of each shape that the test asks for, may lengthen the load.
func (p Planning) makeWait(kind *Definition, faults []Fault) {
	owed := slices.Clone(kind.Kind.OwedShapes(p.Params))
	for i := range faults {
		f := &faults[i]
		if f.After != "" {
			continue
		}
		asked := slices.Index(owed, string(f.Shape))
		if asked >= 0 {
			owed = slices.Delete(owed, asked, asked+1)
		}
		f.Optional = i > 0 && asked < 0
		if kind.Instant || kind.Punctual || f.Optional && p.Rand.IntN(4) == 0 {
			continue
		}
		f.Wait = text.Duration(longestWait)
		f.Brief = f.Optional && f.For.D() > time.Second && p.Rand.IntN(2) == 0
	}
}

// nameVictims makes a schedule readable where the nodes never change.
func (s Schedule) nameVictims(nodes []string) {
	for i := range s {
		if f := &s[i]; f.Shape != Leader && f.Shape != Some && f.After == "" && len(f.Nodes) == 0 {
			if f.Shape != All {
				f.Nodes = f.Victims(nodes)
			}
			f.Draw = 0
		}
	}
}

// Swarm returns the kinds that a seed switches on: all of always, and some of the
// rest. Bugs hide when every fault is on at once, as one fault masks another.
func Swarm(seed uint64, kinds, always []Kind) []Kind {
	key := random.Key(seed).Named("swarm")
	share := []float64{0.35, 0.6, 1}[key.Below(3)]
	chosen := slices.DeleteFunc(slices.Clone(kinds), func(k Kind) bool {
		return !slices.Contains(always, k) && key.Named(string(k)).Float() >= share
	})
	if len(chosen) == 0 && len(kinds) > 0 {
		return []Kind{kinds[key.With(1).Below(len(kinds))]}
	}
	return chosen
}

// pace returns the mean length of a fault. Real systems need seconds to notice
// one; simulated ones get anything from a few long faults to a flurry.
func (p Planning) pace() time.Duration {
	switch {
	case p.Params.Has("fault-interval"):
		return p.Params.Duration("fault-interval")
	case p.Real:
		return min(p.Duration/7, 10*time.Second)
	}
	return min(p.Duration, time.Minute) / time.Duration(6<<p.Rand.IntN(4))
}

// Between returns a random time from low to high, in whole microseconds.
func (p Planning) Between(low, high time.Duration) time.Duration {
	return low + time.Duration(p.Rand.Float64()*float64(high-low)).Truncate(time.Microsecond)
}

// episodes returns faults of one kind that follow each other without overlap,
// with calm spells whose mean length is calm times a fault's. Unless the test sets
// the pace, there are enough of them for each shape that it asks for.
func (p Planning) episodes(kind Kind, calm float64, least time.Duration) []Fault {
	for pace := max(p.pace(), time.Millisecond); ; pace = pace * 3 / 4 {
		faults := p.episodesAt(pace, kind, calm, least)
		if len(faults) >= len(kind.OwedShapes(p.Params)) || p.Params.Has("fault-interval") || pace <= time.Millisecond {
			return faults
		}
	}
}

func (p Planning) episodesAt(pace time.Duration, kind Kind, calm float64, least time.Duration) []Fault {
	spell := func(mean time.Duration) time.Duration {
		return p.Between(mean/2, mean*3/2).Round(time.Millisecond)
	}
	gap := time.Duration(calm * float64(pace))
	var faults []Fault
	for at := min(spell(gap), p.Duration/3); len(faults) <= MaxFaults; {
		length := max(spell(pace), least, time.Millisecond)
		if len(faults) > 0 && at+length/2 > p.Duration {
			break
		}
		faults = append(faults, Fault{Kind: kind, At: text.Duration(at), For: text.Duration(length), Draw: p.Rand.Uint32()})
		at += length + spell(gap)
	}
	return faults
}

// deal gives each fault a shape that fits, going through all before any repeats.
// It returns nil if none fits.
func (p Planning) deal(faults []Fault, kind Kind, shapes []Shape) []Fault {
	if asked := p.Params.List(kind.ShapesParam()); len(asked) > 0 {
		shapes = nil
		for _, name := range asked {
			shapes = append(shapes, Shape(name))
		}
	}
	deck := slices.DeleteFunc(slices.Clone(shapes), func(s Shape) bool {
		return !kind.Fits(s, len(p.Nodes)) || s == Leader && !p.HasLeader
	})
	if len(deck) == 0 {
		return nil
	}
	for i := range faults {
		if i%len(deck) == 0 {
			p.Rand.Shuffle(len(deck), func(a, b int) { deck[a], deck[b] = deck[b], deck[a] })
		}
		faults[i].Shape = deck[i%len(deck)]
	}
	return faults
}

// strength returns the parameter if it was given, else the system's bound, with
// room on real hosts for the machine's own noise, else the fallback.
func (p Planning) strength(param string, bound, fallback time.Duration) time.Duration {
	switch {
	case p.Params.Has(param):
		return p.Params.Duration(param)
	case p.Real:
		return cmp.Or(bound*2/5, fallback)
	}
	return cmp.Or(bound, fallback)
}
