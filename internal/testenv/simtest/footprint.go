package simtest

import (
	"reflect"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/run/catalogue"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/nodes"
)

// Footprint runs a test of a built-in system with seed 1, and returns the most
// bytes that any node held. It weighs each node once every period.
func Footprint(t testing.TB, test spec.Test, period time.Duration) (most int) {
	t.Helper()
	system, err := catalogue.FindSystem(test.System)
	if err != nil {
		t.Fatal(err)
	}
	makeNode := system.New
	system.New = func(config nodes.Config) nodes.Node { return &weighed{makeNode(config), period, &most} }
	test.Seed = new(uint64(1))
	plan, err := resolve.ResolveWith(test, resolve.Parts{System: &system})
	if err == nil {
		_, err = execute.Execute(t.Context(), plan, execute.Options{})
	}
	if err != nil {
		t.Fatal(err)
	}
	return most
}

type weighed struct {
	nodes.Node
	period time.Duration
	most   *int
}

func (w *weighed) Start(env nodes.Env) {
	var weigh func()
	weigh = func() {
		*w.most = max(*w.most, weight(reflect.ValueOf(w.Node), map[uintptr]bool{}))
		env.After(w.period, weigh)
	}
	env.After(w.period, weigh)
	w.Node.Start(env)
}

// weight returns the bytes that a value refers to, apart from the environment and closures.
func weight(v reflect.Value, seen map[uintptr]bool) (bytes int) {
	whole := func(part reflect.Value) int { return int(part.Type().Size()) + weight(part, seen) }
	switch v.Kind() {
	case reflect.String:
		return v.Len()
	case reflect.Interface:
		if !v.IsNil() && !v.Elem().Type().Implements(reflect.TypeFor[nodes.Env]()) {
			return whole(v.Elem())
		}
	case reflect.Pointer:
		if !v.IsNil() && !seen[v.Pointer()] {
			seen[v.Pointer()] = true
			return whole(v.Elem())
		}
	case reflect.Struct:
		for i := range v.NumField() {
			bytes += weight(v.Field(i), seen)
		}
	case reflect.Slice, reflect.Array:
		for i := range v.Len() {
			bytes += whole(v.Index(i))
		}
	case reflect.Map:
		for entry := v.MapRange(); entry.Next(); {
			bytes += whole(entry.Key()) + whole(entry.Value())
		}
	}
	return bytes
}
