package harness

import (
	"reflect"
	"testing"

	faults "github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/nemesis"
)

func TestThePublicFaultHasEveryField(t *testing.T) {
	var public nemesis.Fault
	for _, value := range reflect.ValueOf(&public).Elem().Fields() {
		for _, sample := range []any{"x", 7, true, []string{"n1"}} {
			if given := reflect.ValueOf(sample); given.CanConvert(value.Type()) && value.IsZero() {
				value.Set(given.Convert(value.Type()))
			}
		}
	}
	internal := convertFaults[faults.Fault]([]nemesis.Fault{public})
	for field, value := range reflect.ValueOf(internal[0]).Fields() {
		if value.IsZero() {
			t.Errorf("%s was lost", field.Name)
		}
	}
	if back := convertFaults[nemesis.Fault](internal); !reflect.DeepEqual(back[0], public) {
		t.Errorf("%#v came back as %#v", public, back[0])
	}
}
