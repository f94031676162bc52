package history

import (
	"bytes"
	"encoding/json"
	"maps"
	"math/big"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestEqualValuesHaveOneSpelling(t *testing.T) {
	for want, spellings := range map[Value][]string{
		Null:                   {"null", " null\n"},
		"0":                    {"-0", "0.0", "0e9"},
		"1500":                 {"1.5e3", "1500.00", "15E+2"},
		"-0.015":               {"-15e-3"},
		"18446744073709551617": {"18446744073709551617.0"},
		`"é/😀"`:                {`"\u00e9\/\ud83d\ude00"`},
		`{"a":[1,null],"b":2}`: {`{ "b": 2, "\u0061": [1.0, null] }`},
	} {
		for _, spelling := range spellings {
			if got, err := Parse([]byte(spelling)); got != want || err != nil {
				t.Errorf("%s gives %s, %v; want %s", spelling, got, err, want)
			}
		}
	}
}

func TestListsGiveTheirItemsBack(t *testing.T) {
	items := []Value{Null, Text(`a,"]\`), Of(map[string][]int{"x": {1, 2}}), List(), Int(-1)}
	if got, ok := List(items...).List(); !ok || !slices.Equal(got, items) {
		t.Errorf("got %q, want %q", got, items)
	}
}

// FuzzParse holds the JSON scanner to encoding/json: it must accept the same texts, and mean the same by them.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{`{"b":[1,-2.50e3,"\u00e9\n"],"a":{"":null}}`, `"\ud83d\ude00\ud83d"`, `[true,false,1e-70,01]`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		value, err := Parse(data)
		if err != nil {
			if json.Valid(data) && !strings.Contains(err.Error(), "nest more") && !strings.Contains(err.Error(), "exponent") {
				t.Fatalf("refused: %v", err)
			}
			return
		}
		if !json.Valid(data) {
			t.Fatalf("accepted as %s", value)
		}
		if again, err := Parse([]byte(value.String())); again != value {
			t.Fatalf("%s parses again as %s, %v", value, again, err)
		}
		// encoding/json replaces what is not Unicode, which can merge an object's keys.
		if utf8.Valid(data) && !strings.Contains(string(value), `\ud`) && !same(decode(t, data), decode(t, []byte(value.String()))) {
			t.Fatalf("changed to %s", value)
		}
	})
}

func decode(t *testing.T, data []byte) (v any) {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	if err := decoder.Decode(&v); err != nil {
		t.Fatal(err)
	}
	return v
}

func same(a, b any) bool {
	switch a := a.(type) {
	case []any:
		b, ok := b.([]any)
		return ok && slices.EqualFunc(a, b, same)
	case map[string]any:
		b, ok := b.(map[string]any)
		return ok && maps.EqualFunc(a, b, same)
	case json.Number:
		b, ok := b.(json.Number)
		if _, exponent, _ := strings.Cut(strings.ToLower(string(a)), "e"); !ok || len(exponent) > 4 {
			return ok // the exact number would be huge
		}
		x, _ := new(big.Rat).SetString(string(a))
		y, _ := new(big.Rat).SetString(string(b))
		return x.Cmp(y) == 0
	}
	return a == b
}
