package agent

import (
	"context"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nemesis/aim"
)

// Aim returns once the node has reached a moment and has been frozen there, or the aim
// has missed. Either way Kill must be the next change to the node.
func (c *Client) Aim(ctx context.Context, at nemesis.Aim) (aim.Result, error) {
	stream, a, err := c.openStream(ctx, request{Aim: at})
	if err != nil {
		return aim.Result{}, err
	}
	stream.Close()
	return aim.Decode(a.Text), nil
}
