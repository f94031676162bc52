package resolve

import (
	"cmp"
	"slices"
	"strings"

	"github.com/faultline/faultline/internal/spec"
)

// castRoles takes the nodes from the server's roles, if it has any.
func (p *Plan) castRoles() error {
	t := &p.Test
	if t.Server == nil || len(t.Server.Roles) == 0 {
		return nil
	}
	founders := t.Server.Founders()
	switch {
	case t.Nodes != 0 && t.Nodes != len(founders):
		return spec.Errorf("nodes", "the roles have %d nodes, not %d; change a role's count instead", len(founders), t.Nodes)
	case len(t.Names) > 0 && !slices.Equal(t.Names, founders):
		return spec.Errorf("names", "the roles name the nodes %s; give names under a role instead", strings.Join(founders, ", "))
	}
	for i, name := range founders {
		if err := checkName(name, slices.Contains(founders[:i], name)); err != nil {
			return spec.Blame("server.roles", err)
		}
	}
	t.Nodes, t.Names = len(founders), founders
	p.Victims, p.Served = t.Server.Victims(), t.Server.Served()
	t.Clients = cmp.Or(t.Clients, min(2*len(p.Served), spec.MaxClients))
	return nil
}
