package objects

import (
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/formats/canonical"
	"github.com/faultline/faultline/internal/params"
)

// Initial is the parameter that gives the value before the first write.
var Initial = params.Spec{
	Name: "initial", Kind: params.Text, Default: "null",
	Doc: "the value before the first write, as JSON or EDN",
}

// NilRead is the parameter that says what a read of null means.
var NilRead = params.Spec{
	Name: "nil-read", Kind: params.Choice, Default: "empty", Choices: []string{"empty", "any"},
	Doc: "whether a read of null means that the register is empty, or matches any state as in Knossos",
}

// InitialValue returns the Initial parameter. What is neither JSON nor EDN is a string.
func InitialValue(p params.Values) history.Value {
	typed := p[Initial.Name]
	if value, err := history.Parse([]byte(typed)); err == nil || !p.Has(Initial.Name) {
		return value
	}
	if s := (canonical.Scanner{Text: []byte(typed)}); s.EDN() == nil && s.At == len(typed) {
		return item(history.Value(s.Out))
	}
	return history.Text(typed)
}
