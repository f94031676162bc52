package html

import (
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/reports/outcome"
)

const (
	maxElements = 12
	maxSteps    = 9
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
	// accused says that a witness holds an update of the element.
	accused bool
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
func (s step) Where() string { return names(slices.SortedFunc(slices.Values(s.nodes), compareNames)) }

func isUpdate(op *history.Op) bool { return op.F == "add" || op.F == "remove" || op.F == "broadcast" }

func newElementPicture(t *trace, run outcome.Run, s subject) *elementPicture {
	picture, stories := chooseElements(t, run, s)
	if len(stories) == 0 {
		return nil
	}
	inWitness := map[int]bool{}
	for _, i := range slices.Concat(s.witnesses...) {
		inWitness[int(t.entryAt[i])] = true
	}
	sawSet := false
	for n, e := range t.entries {
		op := &t.ops[e.first]
		if !t.isOperation(e) {
			continue
		}
		if st := stories[op.Value]; st != nil && isUpdate(op) {
			st.key, st.accused = op.Key, st.accused || inWitness[n]
			st.add(t, e, step{Kind: "update", What: name(op.F) + ", " + t.kind(e), Witness: inWitness[n]})
		} else if (op.F == "read" || op.F == "get") && t.outcome(e) == history.OK {
			sawSet = addRead(t, e, stories, inWitness[n]) || sawSet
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
func chooseElements(t *trace, run outcome.Run, s subject) (*elementPicture, map[history.Value]*story) {
	picture, stories := &elementPicture{}, map[history.Value]*story{}
	choose := func(element history.Value) *story {
		if stories[element] == nil && len(stories) < maxElements {
			stories[element] = &story{Element: name(element.String())}
			picture.Stories = append(picture.Stories, stories[element])
		}
		return stories[element]
	}
	for _, i := range slices.Concat(s.witnesses...) {
		if op := &t.ops[i]; op.Process.IsClient() && isUpdate(op) {
			choose(t.ops[t.entries[t.entryAt[i]].first].Value)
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
func addRead(t *trace, e entry, stories map[history.Value]*story, witness bool) bool {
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
		st.add(t, e, step{Kind: kind, What: kind, Reads: 1, Witness: witness && st.accused})
	}
	return true
}

func (st *story) add(t *trace, e entry, next step) {
	n := len(st.Steps)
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
