package params

import (
	"maps"
	"strings"
	"testing"
)

var specs = []Spec{
	{Name: "keys", Kind: Int, Default: "3", Min: 1, Max: 10},
	{Name: "loss-rate", Kind: Number, Max: 1},
	{Name: "delta", Kind: Duration},
	{Name: "cas", Kind: Bool},
	{Name: "shapes", Kind: Choices, Choices: []string{"one", "ring"}},
}

func TestResolveGivesTheStandardSpelling(t *testing.T) {
	got, err := Resolve(specs, map[string]string{"Loss_Rate": "20 %", "delta": "1.5 sec", "cas": "Yes", "shapes": "RING, one"})
	want := Values{"keys": "3", "loss-rate": "0.2", "delta": "1.5s", "cas": "true", "shapes": "ring,one"}
	if err != nil || !maps.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
}

func TestResolveNamesTheMistake(t *testing.T) {
	for pair, want := range map[string]string{
		"key=2": `did you mean "keys"`, "keys=0": "below the least", "keys=11": "above the most", "keys=two": "not a whole number",
		"loss-rate=NaN": "not a number", "loss-rate=0,2": "no separators", "delta=5": "no unit", "delta=-1s": "below the least",
		"cas=maybe": "neither true nor false", "shapes=one,rng": `did you mean "ring"`, "keys": "NAME=VALUE",
	} {
		given, err := ParsePairs([]string{pair})
		if err == nil {
			_, err = Resolve(specs, given)
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %q", pair, err, want)
		}
	}
}
