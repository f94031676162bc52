package register

import (
	"context"

	"github.com/faultline/faultline/internal/checkers/objects"
)

func (r *register) search(context.Context, bool) objects.Outcome {
	return objects.Outcome{Undecided: "values repeat, and that needs a search"}
}
