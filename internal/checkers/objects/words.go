package objects

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/text"
)

const (
	maxShown  = 60
	maxListed = 12
)

// Show returns a value short enough for a sentence.
func Show(v history.Value) string { return text.Shorten(v.String(), maxShown) }

// ShowAll lists the first few of many values.
func ShowAll(values []history.Value) string {
	var shown []string
	for _, v := range values[:min(len(values), maxListed)] {
		shown = append(shown, Show(v))
	}
	if len(values) > maxListed {
		return fmt.Sprintf("%s and %d more", strings.Join(shown, ", "), len(values)-maxListed)
	}
	return strings.Join(shown, ", ")
}

// Place names a line of the history as a user would look it up.
func Place(op *history.Op) string {
	if op.Line > 0 {
		return "line " + strconv.Itoa(int(op.Line))
	}
	return "index " + strconv.Itoa(op.Index)
}

// Who names the process of a call, its node, and the index of its last line.
func Who(c model.Call) string {
	last, node := c.Invoke, ""
	if c.Complete != nil {
		last = c.Complete
	}
	if c.Invoke.Node != "" {
		node = " at " + c.Invoke.Node
	}
	return fmt.Sprintf("(process %s%s, index %d)", c.Invoke.Process, node, last.Index)
}

// SettledViolation is Violation for a breach that needs the settled line, if there is one, in its witness.
func (o Object) SettledViolation(property string, calls []model.Call, format string, args ...any) checkers.Violation {
	v := o.Violation(property, calls, format, args...)
	if o.Settled != model.Never {
		v.Witness = append(v.Witness, o.History[o.Settled].Index)
	}
	return v
}

// Violation returns a breach that the calls prove. The message starts in lower case and has no full stop.
func (o Object) Violation(property string, calls []model.Call, format string, args ...any) checkers.Violation {
	v := checkers.Violation{Property: property, Message: fmt.Sprintf(format, args...) + ".", Details: map[string]history.Value{}}
	if o.Key == history.Null {
		v.Message = strings.ToUpper(v.Message[:1]) + v.Message[1:]
	} else {
		v.Message, v.Details["key"] = "On key "+Show(o.Key)+", "+v.Message, o.Key
	}
	for _, c := range calls {
		v.Witness = append(v.Witness, c.Lines()...)
	}
	slices.Sort(v.Witness)
	v.Witness = slices.Compact(v.Witness)
	return v
}
