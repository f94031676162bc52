package hosted

import (
	"context"
	"strings"

	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis/aim"
)

// awaitAim holds a kill back until the node has reached the change's moment, if it has
// one. It returns what was hit, in words that follow "n1 killed".
func (n *Node) awaitAim(ctx context.Context, change cluster.Change) (string, error) {
	if change.Action != cluster.Kill || change.Aim.Moment == "" || n.released || n.driver == nil {
		return "", nil
	}
	n.mu.Lock()
	paused := n.paused
	n.mu.Unlock()
	if paused {
		return aim.Result{Miss: "it was paused"}.Describe(change.Aim), nil
	}
	result, err := n.Agent.Aim(ctx, change.Aim)
	return result.Describe(change.Aim), n.blame(err)
}

// describeHits joins what awaitAim said of each of the nodes.
func describeHits(nodes, hits []string) string {
	if len(nodes) == 1 {
		return hits[0]
	}
	var parts []string
	for i, hit := range hits {
		if hit != "" {
			parts = append(parts, nodes[i]+" "+hit)
		}
	}
	if parts == nil {
		return ""
	}
	return "one by one: " + strings.Join(parts, "; ")
}
