package runner

import (
	"context"
	"fmt"

	"github.com/faultline/faultline/internal/harness/cluster"
)

func (p *Plan) startReal(_ context.Context, _ cluster.Log) (cluster.Cluster, error) {
	return nil, fmt.Errorf("the %s backend is not built in", p.Test.On)
}
