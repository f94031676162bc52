package html

import (
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/reports/outcome"
)

const (
	maxElements = 6
	maxSteps    = 7
)

// elementPicture tells the story of a set's lost and stale elements, and of those in the witness.
type elementPicture struct {
	Stories []*story
	// More counts the lost and stale elements that have no story.
	More int
}

// story is what happened to one element: its updates, and the reads between them.
type story struct {
	Element, Fate string
	Steps         []step
	// Earlier and Later count the steps that are left out.
	Earlier, Later int

	key history.Value
	// witness holds the entries that prove the first violation about the element.
	witness []entry
}

// step is an update, or a run of reads that agree.
type step struct {
	// Kind is "update", "seen" or "missing".
	Kind, What, When, Select string
	Reads                    int
	Witness                  bool

	nodes []string
}

// Where names the nodes that answered.
func (s step) Where() string {
	if len(s.nodes) > 3 {
		return plural(len(s.nodes), "node")
	}
	return names(slices.SortedFunc(slices.Values(s.nodes), compareNames))
}

func isUpdate(op *history.Op) bool { return op.F == "add" || op.F == "remove" || op.F == "broadcast" }

func newElementPicture(t *trace, run outcome.Run) *elementPicture {
	picture, stories := chooseElements(t, run)
	if len(stories) == 0 {
		return nil
	}
	sawSet := false
	for _, e := range t.entries {
		op := &t.ops[e.first]
		if !t.isOperation(e) {
			continue
		}
		if st := stories[op.Value]; st != nil && isUpdate(op) && (st.witness == nil || st.key == op.Key) {
			st.key = op.Key
			st.add(t, e, step{Kind: "update", What: name(op.F) + ", " + t.kind(e)})
		} else if (op.F == "read" || op.F == "get") && t.outcome(e) == history.OK {
			sawSet = addRead(t, e, stories) || sawSet
		}
	}
	picture.Stories = slices.DeleteFunc(picture.Stories, func(st *story) bool { return len(st.Steps) == 0 })
	if !sawSet || len(picture.Stories) == 0 {
		return nil
	}
	for _, st := range picture.Stories {
		st.trim()
	}
	return picture
}

// chooseElements takes those of the witnesses first, then lost ones, then stale ones.
func chooseElements(t *trace, run outcome.Run) (*elementPicture, map[history.Value]*story) {
	picture, stories := &elementPicture{}, map[history.Value]*story{}
	choose := func(element history.Value) *story {
		if stories[element] == nil && len(stories) < maxElements {
			stories[element] = &story{Element: name(element.String())}
			picture.Stories = append(picture.Stories, stories[element])
		}
		return stories[element]
	}
	for _, v := range head(run.Violations, maxViolations) {
		entries := witnessEntries(t, t.positions(v.Witness))
		element, named := v.Details["element"]
		for _, e := range entries {
			if op := &t.ops[e.first]; t.isOperation(e) && isUpdate(op) && (!named || op.Value == element) {
				if st := choose(op.Value); st != nil && st.witness == nil {
					st.witness, st.key = entries, op.Key
				}
			}
		}
	}
	for _, fate := range []string{"lost", "stale"} {
		elements, _ := run.Figures[fate].List()
		for _, element := range elements {
			if st := choose(element); st == nil {
				picture.More++
			} else if st.Fate == "" {
				st.Fate = fate
			}
		}
	}
	return picture, stories
}

// addRead reports whether the read returned a collection.
func addRead(t *trace, e entry, stories map[history.Value]*story) bool {
	elements, isList := t.ops[e.last].Value.List()
	if !isList {
		return false
	}
	for element, st := range stories {
		if len(st.Steps) == 0 || st.key != t.ops[e.first].Key {
			continue
		}
		kind := "missing"
		if slices.Contains(elements, element) {
			kind = "seen"
		}
		st.add(t, e, step{Kind: kind, What: kind, Reads: 1})
	}
	return true
}

func (st *story) add(t *trace, e entry, next step) {
	n := len(st.Steps)
	next.Witness = slices.Contains(st.witness, e)
	if n > 0 && next.Reads > 0 && st.Steps[n-1].Kind == next.Kind && !st.Steps[n-1].Witness && !next.Witness {
		st.Steps[n-1].Reads++
	} else {
		next.When, next.Select = t.moment(t.at[e.first]), itemID(t.ops[e.first].Index)
		st.Steps = append(st.Steps, next)
	}
	last := &st.Steps[len(st.Steps)-1]
	if node := t.node(e.first); node != "" && !slices.Contains(last.nodes, node) {
		last.nodes = append(last.nodes, node)
	}
}

// trim keeps the steps that lead up to the last one in a witness, or else the first ones.
func (st *story) trim() {
	end := min(len(st.Steps), maxSteps)
	for i, s := range st.Steps {
		if s.Witness {
			end = max(end, min(len(st.Steps), i+2))
		}
	}
	st.Earlier, st.Later = max(0, end-maxSteps), len(st.Steps)-end
	st.Steps = st.Steps[st.Earlier:end]
}
