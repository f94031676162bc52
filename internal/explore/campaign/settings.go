package campaign

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"strconv"
	"strings"

	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

// settings are the axes that are keys of a test. Any other axis is a parameter.
var settings = map[string]func(t *spec.Test, value string) error{
	"on":       func(t *spec.Test, value string) error { t.On = spec.Backend(value); return t.On.Validate() },
	"workload": func(t *spec.Test, value string) error { t.Workload = value; return nil },
	"bug": func(t *spec.Test, value string) error {
		if t.Bug = value; text.Fold(value) == "none" {
			t.Bug = ""
		}
		return nil
	},
	"nodes":   func(t *spec.Test, value string) error { return setCount(&t.Nodes, value) },
	"clients": func(t *spec.Test, value string) error { return setCount(&t.Clients, value) },
	"rate": func(t *spec.Test, value string) (err error) {
		t.Rate, err = params.ParseNumber(value)
		return cmp.Or(err, aboveZero(t.Rate, value))
	},
	"duration": func(t *spec.Test, value string) error { return setDuration(&t.Duration, value) },
	"timeout":  func(t *spec.Test, value string) error { return setDuration(&t.Timeout, value) },
	"settle":   func(t *spec.Test, value string) error { return setDuration(&t.Settle, value) },
	"faults": func(t *spec.Test, value string) error {
		t.Schedule = nil
		return t.Faults.UnmarshalText([]byte(strings.ReplaceAll(value, "+", ",")))
	},
}

// aboveZero keeps a zero from meaning the default, under a label that says zero.
func aboveZero(n float64, typed string) error {
	if n <= 0 {
		return fmt.Errorf("%s is not above 0", typed)
	}
	return nil
}

func setCount(count *int, value string) (err error) {
	if *count, err = strconv.Atoi(value); err != nil {
		return fmt.Errorf("%q is not a whole number", text.Shorten(value, 60))
	}
	return aboveZero(float64(*count), value)
}

func setDuration(d *text.Duration, value string) error {
	err := d.Set(value)
	return cmp.Or(err, aboveZero(float64(*d), value))
}

func mixName(mix spec.Faults) string { return cmp.Or(text.Join(mix, "+"), "none") }

// keyOf returns the key in a test file that an axis sets.
func keyOf(axis string) string {
	if settings[axis] != nil {
		return axis
	}
	return "params." + axis
}

// set gives a test its value on an axis. It leaves the test's map alone, which others share.
func set(test *spec.Test, axis, value string) error {
	test.Source.Override(keyOf(axis))
	if setting := settings[axis]; setting != nil {
		return setting(test, value)
	}
	test.Params = overlay(test.Params, map[string]string{axis: value})
	return nil
}

func isSet(test spec.Test, axis string) bool {
	if settings[axis] == nil {
		_, given := test.Params[text.Fold(axis)]
		return given
	}
	return !reflect.ValueOf(test).FieldByNameFunc(func(field string) bool { return strings.EqualFold(field, axis) }).IsZero()
}

// overlay returns a new map in which top wins, however either spells a name.
func overlay(base, top map[string]string) map[string]string {
	merged := map[string]string{}
	maps.Copy(merged, base)
	for name, value := range top {
		maps.DeleteFunc(merged, func(other, _ string) bool { return text.Fold(other) == text.Fold(name) })
		merged[name] = value
	}
	return merged
}

// withDefaults fills in what a test leaves out.
func withDefaults(test, defaults spec.Test) spec.Test {
	defaults.Name, defaults.Source = "", nil
	if test.System != "" || test.Program != nil || test.Server != nil {
		defaults.System, defaults.Program, defaults.Server = "", nil, nil
	}
	test.Params = overlay(defaults.Params, test.Params)
	own, given := reflect.ValueOf(&test).Elem(), reflect.ValueOf(defaults)
	for i := range own.NumField() {
		if own.Field(i).IsZero() {
			own.Field(i).Set(given.Field(i))
		}
	}
	return test
}
