package nemesis

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/faultline/faultline/internal/text"
)

// Check checks a hand-written fault, and gives its names their standard spelling.
func (t Table) Check(f *Fault) (err error) {
	if f.Kind, err = text.Match("fault", string(f.Kind), t.Kinds()); err != nil {
		return err
	}
	kind := t.Find(f.Kind)
	if f.Shape == "" {
		if f.Shape = kind.Shapes[0]; len(f.Nodes) > 0 && f.Shape == All {
			f.Shape = One
		}
	}
	if f.Shape, err = text.Match("shape of "+string(f.Kind), string(f.Shape), kind.Shapes); err != nil {
		return err
	}
	if err := cmp.Or(spell(&f.Depart, "departure", []Departure{Leaves, Crashes}), spell(&f.Aim, "aim", moments), f.checkTrigger()); err != nil {
		return err
	}
	if min(f.At, f.For, f.Period, f.Delay, f.Jitter, f.Hold, f.Wait, f.Later) < 0 {
		return errors.New("a fault's times cannot be negative, except for offset")
	}
	if f.Shape == All && len(f.Nodes) > 0 {
		return errors.New("the shape all takes no nodes")
	}
	for _, key := range f.ownKeys() {
		if !slices.Contains(kind.Keys, key) {
			return fmt.Errorf("a %s fault takes no %s", f.Kind, key)
		}
	}
	if f.Hold > 0 && f.Aim == "" {
		return errors.New("hold means nothing without an aim")
	}
	if kind.Lacks != nil && kind.Lacks(f) != "" {
		return fmt.Errorf("a %s fault needs %s", f.Kind, kind.Lacks(f))
	}
	return nil
}

// Validate is Check, as a test file is read. Any kind but the built-in ones must
// wait until the test's own are known.
func (f *Fault) Validate() error {
	if _, err := text.Match("fault", string(f.Kind), Kinds()); err != nil {
		return nil
	}
	return builtin.Check(f)
}

// spell gives an optional name its standard spelling.
func spell[S ~string](name *S, what string, known []S) (err error) {
	if *name != "" {
		*name, err = text.Match(what, string(*name), known)
	}
	return err
}

// commonKeys are those that every kind takes.
var commonKeys = []string{"kind", "at", "for", "shape", "nodes", "draw", "wait", "optional", "brief", "after", "log", "later"}

// ownKeys returns the other keys that are set, which a kind must take or would silently ignore.
func (f *Fault) ownKeys() (keys []string) {
	value := reflect.ValueOf(f).Elem()
	for i, key := range keysByField() {
		if key != "" && !value.Field(i).IsZero() {
			keys = append(keys, key)
		}
	}
	return keys
}

// keysByField holds the key of each field of a Fault, or "" for a common one.
var keysByField = sync.OnceValue(func() (keys []string) {
	for field := range reflect.TypeFor[Fault]().Fields() {
		key, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		if slices.Contains(commonKeys, key) {
			key = ""
		}
		keys = append(keys, key)
	}
	return keys
})

// unless returns what a fault lacks, or "" if it is fine.
func unless(fine bool, lacks string) string {
	if fine {
		return ""
	}
	return lacks
}

// Kinds returns the kinds of fault that the schedule holds, the built-in ones first.
func (s Schedule) Kinds() []Kind {
	kinds := builtin.In(s).Kinds()
	for _, f := range s {
		if !slices.Contains(kinds, f.Kind) {
			kinds = append(kinds, f.Kind)
		}
	}
	return kinds
}
