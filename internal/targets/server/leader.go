package server

import (
	"context"
	"fmt"
	"regexp"
	"strings"

	"github.com/faultline/faultline/internal/backends/hosted"
	"github.com/faultline/faultline/internal/text"
)

// Vote implements hosted.Voter.
func (d *driver) Vote(ctx context.Context) (vote hosted.Vote) {
	command, given := d.script().commands["leader"]
	switch {
	case d.role.Job:
		return vote
	case !given && d.clients != nil:
		vote.Leader, vote.Term = d.clients.Leader(ctx)
		return vote
	case !given:
		return vote
	}
	output, err := d.node.Agent.Run(ctx, command)
	if err != nil {
		d.node.Log("[leader] " + err.Error()) // between leaders, or with the node going down, it may well fail
		return hosted.Vote{Problem: fmt.Sprintf("the leader command failed on %s: %s", d.node.Name, inOneLine(err))}
	}
	output = strings.TrimSpace(output)
	if vote.Leader = d.nodeNamedIn(output); vote.Leader == "" && output != "" {
		vote.Problem = fmt.Sprintf("the leader command printed %q, which holds no node's name or address", text.Shorten(output, 200))
		d.node.Warn(vote.Problem)
	}
	return vote
}

var (
	word      = regexp.MustCompile(`[\pL\pN_.-]+`)
	bracketed = regexp.MustCompile(`\[([0-9a-fA-F:.]+)\]`)
)

// nodeNamedIn returns the first node whose name or address is in the output.
func (d *driver) nodeNamedIn(output string) string {
	candidates := append([]string{output}, word.FindAllString(output, -1)...)
	for _, match := range bracketed.FindAllStringSubmatch(output, -1) {
		candidates = append(candidates, match[1]) // an IPv6 address in a URL
	}
	for _, candidate := range candidates {
		if d.node.Knows(candidate) {
			return candidate
		}
		if name := d.nameAt(candidate); name != "" {
			return name
		}
	}
	return ""
}
