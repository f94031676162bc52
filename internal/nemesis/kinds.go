package nemesis

import (
	"slices"
	"strconv"
	"strings"

	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
)

// builtin is filled by init because the planners refer back to it.
var builtin Table

func init() {
	builtin = Table{&partition, &crash, &pause, &delay, &loss, &duplicate, &reorder, &clock, &churn, &powerLoss, &diskError, &diskSlow, &corrupt}
}

// Builtin returns the kinds that every test can use.
func Builtin() Table { return slices.Clip(builtin) }

// Kinds returns their names.
func Kinds() []Kind { return builtin.Kinds() }

// Definition returns a built-in kind's definition. Any other name is that of a
// test's own kind, and gets what all of those have in common.
func (k Kind) Definition() *Definition {
	if d := builtin.Find(k); d != nil {
		return d
	}
	return &anyCustom
}

// Shapes returns the shapes that the kind takes; the first is its default.
func (k Kind) Shapes() []Shape { return k.Definition().Shapes }

// OnLinks reports whether the kind acts on traffic, not on nodes.
func (k Kind) OnLinks() bool { return k.Definition().OnLink != nil }

var (
	processShapes = []Shape{One, Minority, Majority, All, Leader}
	linkShapes    = []Shape{All, One, OnePair, Some}
)

// ShapesParam names the parameter that chooses among the kind's shapes, if it has one.
func (k Kind) ShapesParam() string { return string(k) + "-shapes" }

var everyShape = params.Spec{
	Name: "every-shape", Kind: params.Bool, Doc: "whether each shape that a parameter names must strike, as by default, or only may",
}

// OwedShapes returns the kind's shapes that a test's parameters demand.
func (k Kind) OwedShapes(values params.Values) []string {
	if values.Has(everyShape.Name) && !values.Bool(everyShape.Name) {
		return nil
	}
	return values.List(k.ShapesParam())
}

func shapesParam(kind Kind, shapes []Shape, doc string) params.Spec {
	return params.Spec{Name: kind.ShapesParam(), Kind: params.Choices, Choices: strings.Fields(text.Join(shapes, " ")), Doc: doc + "; by default all that fit"}
}

// NodeName returns the name of the nth node to exist, counting from 1.
func NodeName(n int) string { return "n" + strconv.Itoa(n) }
