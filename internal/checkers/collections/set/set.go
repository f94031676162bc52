// Package set checks a set that only grows: what was added must stay, and nothing else may appear.
//
// An element is known once its add is acknowledged or a read has held it. It is stale
// if a later read lacks it, and lost if a final read does. A final read is a node's
// last one after the system has settled.
//
// For example, 7 is acknowledged, n2 reads [], and then n2 reads [7]. That is stale,
// which is a violation only with the parameter fresh. If n2's final read is [] too,
// 7 is lost: the anomaly is "diverged" if n1 still has it, and "lost" if no node does.
package set

import (
	"context"
	"slices"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/params"
)

// The two models differ only in what they call an add.
var (
	Model     = describe("set", "add", "a set that loses no acknowledged element and invents none", "set-full", "g-set")
	Broadcast = describe("broadcast", "broadcast", "every acknowledged message reaches every node, and no other does")
)

var fresh = params.Spec{
	Name: "fresh", Kind: params.Bool, Default: "false",
	Doc: "whether a read must hold every element that was acknowledged or read before it began",
}

func describe(name, add, doc string, aliases ...string) model.Model {
	vocabulary := objects.Vocabulary{Model: name, Aliases: aliases, Operations: []objects.Operation{
		{F: add}, {F: "read", Argument: objects.Nothing},
	}}
	return vocabulary.Describe(doc, []params.Spec{fresh}, func(p params.Values) objects.Check {
		return func(ctx context.Context, o objects.Object, _ bool) objects.Outcome {
			s := set{Object: o, add: add, fresh: p.Bool(fresh.Name), numbers: map[history.Value]int{}, counts: map[string]int{}}
			return s.check(ctx)
		}
	})
}

// element is what is known of one value. Each call is nil if there is none.
type element struct {
	value history.Value
	// add is the first add that did not fail, or else the first. Acknowledged is the first to succeed.
	add, acknowledged *model.Call
	// known is the first call to complete that shows the element to be in the set.
	known *model.Call
	// present and absent are the last reads to begin that hold and lack it.
	present, absent *model.Call
	// lackedBy holds the final reads that lack it, and heldBy is one that holds it.
	lackedBy []*model.Call
	heldBy   *model.Call
	// dropped, if set, shows that a node read it and yet lacks it at the end.
	dropped *loss
	// seenBy is the read that held it most recently in the scan.
	seenBy                 *model.Call
	unexpected, duplicated bool
}

type set struct {
	objects.Object
	add   string
	fresh bool

	elements []element
	numbers  map[history.Value]int
	// reads holds the successful reads, in order of invocation.
	reads []*model.Call

	violations []checkers.Violation
	counts     map[string]int
}

func (s *set) check(ctx context.Context) objects.Outcome {
	s.collect()
	finals, ended := s.finalReads()
	// The reads are scanned from the last to the first, so the first to hold or lack an element
	// is the latest that does. Unmissed holds the elements that no read has lacked yet. Every
	// read must list those, so going through them keeps the work linear in the file's size.
	unmissed := make([]int, len(s.elements))
	for i := range unmissed {
		unmissed[i] = i
	}
	for _, read := range slices.Backward(s.reads) {
		if ctx.Err() != nil {
			return objects.Stopped(ctx)
		}
		if err := s.scan(read); err != nil {
			return objects.Outcome{Err: err}
		}
		unmissed = slices.DeleteFunc(unmissed, func(i int) bool {
			e := &s.elements[i]
			if e.seenBy != read && e.add.Start < read.Start {
				e.absent = read
			}
			return e.seenBy != read && (e.absent != nil || e.add.Start > read.Start)
		})
		if finals[read] {
			s.noteFinal(read)
		}
	}
	return s.judge(ended)
}

func (s *set) element(value history.Value) *element {
	number, ok := s.numbers[value]
	if !ok {
		number = len(s.elements)
		s.numbers[value], s.elements = number, append(s.elements, element{value: value})
	}
	return &s.elements[number]
}

func (s *set) collect() {
	for i := range s.Calls {
		c := &s.Calls[i]
		if c.Invoke.F != s.add {
			if c.Outcome == history.OK {
				s.reads = append(s.reads, c)
			}
			continue
		}
		e := s.element(s.Argument(*c))
		if e.add == nil || (e.add.Outcome == history.Fail && c.Outcome != history.Fail) {
			e.add = c
		}
		if c.Outcome == history.OK && (e.known == nil || c.End < e.known.End) {
			e.acknowledged, e.known = c, c
		}
	}
}

// scan notes the elements that a read holds.
func (s *set) scan(read *model.Call) error {
	result := s.Result(*read)
	values, ok := objects.Items(result)
	if !ok && result != history.Null {
		return model.Reject(*read.Complete, "a read must return a list of elements, not %s", objects.Show(result))
	}
	for value := range values {
		e := s.element(value)
		if e.seenBy == read && !e.duplicated {
			e.duplicated = true
			s.reportDuplicate(e, read)
		}
		e.seenBy = read
		if e.add == nil || e.add.Outcome == history.Fail || e.add.Start > read.End {
			if !e.unexpected {
				e.unexpected = true
				s.reportUnexpected(e, read)
			}
			continue
		}
		for _, final := range e.lackedBy {
			if e.dropped == nil && read.End < final.Start && readerOf(read) == readerOf(final) {
				e.dropped = &loss{known: read, read: final, final: true}
			}
		}
		if e.present == nil {
			e.present = read
		}
		if e.known == nil || read.End < e.known.End {
			e.known = read
		}
	}
	return nil
}

// noteFinal notes which elements a final read, just scanned, holds and lacks.
func (s *set) noteFinal(read *model.Call) {
	for i := range s.elements {
		switch e := &s.elements[i]; {
		case e.seenBy == read:
			e.heldBy = read
		case e.add != nil && e.add.Outcome != history.Fail:
			e.lackedBy = append(e.lackedBy, read)
		}
	}
}
