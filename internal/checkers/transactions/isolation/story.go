package isolation

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/checkers/transactions/graph"
	"github.com/faultline/faultline/internal/checkers/transactions/witness"
)

const (
	// maxElements is how many elements of a list a sentence shows, and maxNamed how many further transactions it names.
	maxElements = 8
	maxNamed    = 6
)

// story words one violation. It calls transactions T1, T2 and so on, as it first mentions them.
type story struct {
	*check
	cast      []int32
	numbers   map[int32]int
	sentences []string
	edges     []witness.Edge
	// lines holds the witness's lines besides those of the cast.
	lines []int
	// sightings explains the ww edges that atomic visibility implies.
	sightings map[graph.Edge]sighting
}

func (c *check) explain(cycle graph.Cycle, view graph.View) checkers.Violation {
	s := &story{check: c}
	s.tell(cycle)
	return s.violation(cycleName(view, cycle.Count(graph.RW)))
}

func (s *story) say(format string, args ...any) {
	s.sentences = append(s.sentences, fmt.Sprintf(format, args...)+".")
}

func (s *story) name(txn int32) string {
	if s.numbers == nil {
		s.numbers = map[int32]int{}
	}
	if s.numbers[txn] == 0 {
		s.cast = append(s.cast, txn)
		s.numbers[txn] = len(s.cast)
	}
	return "T" + strconv.Itoa(s.numbers[txn])
}

func (s *story) nameOf(step int32) string { return s.name(s.txnOf(step)) }

// keyName gives a step's key as `x` or as `key 5`.
func (t *transactions) keyName(step int32) string {
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	key := t.keys[t.steps[step].key]
	if word, _ := key.Text(); word != "" && len(word) <= 20 && strings.Contains(letters, word[:1]) && strings.Trim(word, letters+"0123456789_-") == "" {
		return word
	}
	return "key " + objects.Show(key)
}

// show gives what a read returned. Of a long list it gives the end.
func (s *story) show(read int32) string {
	if !s.lists {
		return objects.Show(s.steps[read].value)
	}
	elements, _ := s.steps[read].value.List()
	return excerpt(elements, len(elements))
}

// excerpt gives the elements of a list just before end.
func excerpt(elements []history.Value, end int) string {
	var shown []string
	start := max(0, end-maxElements)
	if start > 0 {
		shown = append(shown, "…")
	}
	for _, e := range elements[start:end] {
		shown = append(shown, objects.Show(e))
	}
	if end < len(elements) {
		shown = append(shown, "…")
	}
	return "[" + strings.Join(shown, ",") + "]"
}

// read gives `T1 read x = [1]`.
func (s *story) read(read int32) string {
	return fmt.Sprintf("%s read %s = %s", s.nameOf(read), s.keyName(read), s.show(read))
}

// readAround is read, but of a long list it gives the part that ends soon after it departs from another read.
func (s *story) readAround(read, other int32) string {
	elements, _ := s.steps[read].value.List()
	others, _ := s.steps[other].value.List()
	common := 0
	for common < min(len(elements), len(others)) && elements[common] == others[common] {
		common++
	}
	end := min(len(elements), max(maxElements, common+maxElements/2))
	return fmt.Sprintf("%s read %s = %s", s.nameOf(read), s.keyName(read), excerpt(elements, end))
}

// deed gives `append of 2`.
func (s *story) deed(write int32) string {
	if s.lists {
		return "append of " + objects.Show(s.steps[write].value)
	}
	return "write of " + objects.Show(s.steps[write].value)
}

// write gives `T2's append of 2`.
func (s *story) write(write int32) string { return s.nameOf(write) + "'s " + s.deed(write) }

// tell gives a sentence to each edge of a cycle.
func (s *story) tell(cycle graph.Cycle) {
	var names []string
	for _, d := range cycle {
		names = append(names, s.name(d.From.Txn))
	}
	for _, d := range cycle {
		s.say("%s", s.dependency(d))
		edge := witness.Edge{From: s.name(d.From.Txn), To: s.name(d.To.Txn), Kind: d.Kind.String(), Says: s.sentences[len(s.sentences)-1]}
		if d.Kind <= graph.RW {
			edge.Key = s.keys[s.steps[d.To.Step].key]
		}
		s.edges = append(s.edges, edge)
	}
	s.say("That is a cycle: %s → %s", strings.Join(names, " → "), names[0])
}

func (s *story) dependency(d graph.Dependency) string {
	from, to := d.From.Step, d.To.Step
	switch d.Kind {
	case graph.Process:
		return fmt.Sprintf("%s came before %s on the same client", s.name(d.From.Txn), s.name(d.To.Txn))
	case graph.RealTime:
		return fmt.Sprintf("%s completed before %s began", s.name(d.From.Txn), s.name(d.To.Txn))
	case graph.WR:
		return fmt.Sprintf("%s, and so saw %s", s.read(to), s.write(from))
	case graph.RW:
		missed := fmt.Sprintf("%s, and so missed %s", s.read(from), s.write(to))
		if d.Forced {
			return fmt.Sprintf("%s, which is newer than %s, since %s", missed, s.write(s.source[from]), s.otherCycle(d))
		} else if !s.lists && s.source[from] != none {
			s.lines = append(s.lines, s.callOf(s.source[from]).Lines()...)
			return fmt.Sprintf("%s, which %s made after it too had read %s", missed, s.nameOf(to), s.show(from))
		}
		return missed
	}
	return fmt.Sprintf("%s to %s came before %s, since %s", s.write(from), s.keyName(from), s.write(to), s.whyOlder(d))
}

// whyOlder gives the evidence for a ww edge.
func (s *story) whyOlder(d graph.Dependency) string {
	from, to := d.From.Step, d.To.Step
	if seen, implied := s.sightings[d.Edge]; implied {
		return fmt.Sprintf("%s although it had seen %s to %s", s.read(seen.read), s.write(s.source[seen.other]), s.keyName(seen.other))
	}
	switch {
	case d.Forced:
		return s.otherCycle(d)
	case !s.lists:
		return fmt.Sprintf("%s had read %s", s.nameOf(to), objects.Show(s.steps[from].value))
	case s.extent[to] == unseen:
		return s.read(s.readShowing(from, none)) + ", without the second"
	}
	return s.read(s.readShowing(to, none))
}

// otherCycle says why two writes cannot be the other way round.
func (s *story) otherCycle(d graph.Dependency) string {
	if d.Against != nil {
		return s.dependency(graph.Dependency{Edge: *d.Against})
	}
	var names []string
	for _, txn := range d.Because {
		if s.lines = append(s.lines, s.calls[txn].Lines()...); len(names) < maxNamed {
			names = append(names, s.name(txn))
		}
	}
	if more := len(d.Because) - len(names); more > 0 {
		names = append(names, fmt.Sprintf("%d more", more))
	}
	last := len(names) - 1
	return fmt.Sprintf("the other order makes a cycle too, among %s and %s", strings.Join(names[:last], ", "), names[last])
}

func (s *story) violation(property string) checkers.Violation {
	var cast []witness.Transaction
	var legend []string
	for _, txn := range s.cast {
		call := s.calls[txn]
		lines, steps := call.Lines(), call.Invoke.Value
		if call.Outcome == history.OK {
			steps = call.Complete.Value
		}
		s.lines = append(s.lines, lines...)
		cast = append(cast, witness.Transaction{Name: s.name(txn), Index: lines[len(lines)-1], Outcome: call.Outcome.String(), Steps: steps})
		legend = append(legend, s.name(txn)+" is "+strings.Trim(objects.Who(call), "()"))
	}
	s.say("%s", strings.Join(legend, "; "))
	slices.Sort(s.lines)
	details := map[string]history.Value{witness.TransactionsDetail: history.Of(cast)}
	if len(s.edges) > 0 {
		details[witness.CycleDetail] = history.Of(s.edges)
	}
	return checkers.Violation{Property: property, Message: strings.Join(s.sentences, " "), Witness: slices.Compact(s.lines), Details: details}
}
