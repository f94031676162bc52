package objects

import (
	"iter"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/formats/canonical"
	"github.com/faultline/faultline/internal/checkers/model"
)

// Shape is the form of an operation's argument, by which a [key value] pair is told from a plain value.
type Shape uint8

// The shapes.
const (
	Anything Shape = iota
	Nothing        // a read's
	Scalar         // a number or a string
	FromTo         // [from to]
	Steps          // [[f key value] ...]
)

// Pair returns the items of an array of two.
func Pair(v history.Value) (first, second history.Value, ok bool) {
	if !isList(v) {
		return history.Null, history.Null, false
	}
	comma := canonical.ItemEnd(string(v), 1)
	if comma >= len(v)-1 || canonical.ItemEnd(string(v), comma+1) != len(v)-1 {
		return history.Null, history.Null, false
	}
	return item(v[1:comma]), item(v[comma+1 : len(v)-1]), true
}

// Items returns the items of an array one by one, or false if v is no array.
func Items(v history.Value) (iter.Seq[history.Value], bool) {
	return func(yield func(history.Value) bool) {
		for start := 1; start < len(v)-1; {
			end := canonical.ItemEnd(string(v), start)
			if !yield(item(v[start:end])) {
				return
			}
			start = end + 1
		}
	}, isList(v)
}

func item(v history.Value) history.Value {
	if v == "null" {
		return history.Null
	}
	return v
}

func isList(v history.Value) bool { return v != "" && v[0] == '[' }

// suggestsKey reports whether [key value] makes more sense as a keyed argument than as a plain one.
func (s Shape) suggestsKey(key, value history.Value) bool {
	switch s {
	case Nothing:
		return value == history.Null
	case Scalar:
		return true
	case FromTo:
		_, _, ok := Pair(value)
		return ok && key != history.Null && !isList(key)
	case Steps:
		return !isList(key) && isList(value)
	}
	return false
}

func (v Vocabulary) looksWrapped(calls []model.Call) (bool, error) {
	var keyed, plain *history.Op
	for _, c := range calls {
		if c.Invoke.Key != history.Null {
			return false, nil
		}
		if key, value, ok := Pair(c.Invoke.Value); !ok && plain == nil {
			plain = c.Invoke
		} else if ok && keyed == nil {
			if shape, _ := v.shapeOf(c.Invoke.F); shape.suggestsKey(key, value) {
				keyed = c.Invoke
			}
		}
	}
	if keyed != nil && plain != nil {
		return false, model.Reject(*plain, "the value %s is not a [key value] pair, but %s at %s looks like one; give --param keyed=false if it is not",
			Show(plain.Value), Show(keyed.Value), Place(keyed))
	}
	return keyed != nil, nil
}
