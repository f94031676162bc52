package runner

import (
	"errors"

	"github.com/faultline/faultline/internal/harness/cluster"
	"github.com/faultline/faultline/nodes"
)

func (p *Plan) simSystem(cluster.Log) (nodes.System, error) {
	if p.System == nil {
		return nodes.System{}, errors.New("the simulator runs only Go nodes")
	}
	return p.System.System, nil
}

// Services returns the run's lin-kv and the like.
func (p *Plan) Services() cluster.Services {
	return func(string, string, []byte) ([]byte, bool) { return nil, false }
}
