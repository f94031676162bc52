package spec

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/faultline/faultline/internal/text"
)

// Role is a group of nodes that run the same thing.
type Role struct {
	Name    string   `yaml:"name" required:"true" doc:"Names the role, and its nodes: store, or store1, store2 and so on."`
	Count   int      `yaml:"count,omitempty" doc:"How many nodes it has; 1 by default."`
	Names   []string `yaml:"names,omitempty,flow" doc:"Its nodes' names, in place of those."`
	Aliases []string `yaml:"aliases,omitempty,flow" doc:"Further host names that lead to its nodes, as the role's name does."`

	Faults  *bool   `yaml:"faults,omitempty" doc:"Whether planned faults strike its nodes; true by default."`
	Clients *bool   `yaml:"clients,omitempty" doc:"Whether clients call its nodes; true by default."`
	Client  *Client `yaml:"client,omitempty" doc:"How clients speak to its nodes, in place of the server's client."`

	After      []string `yaml:"after,omitempty,flow" doc:"Roles that must be ready before it first starts."`
	AfterStart []string `yaml:"after-start,omitempty,flow" doc:"Roles that must have started, ready or not, before it first starts."`
	Job        bool     `yaml:"job,omitempty" doc:"Its command runs once, and the role is ready when that exits with status 0. It takes no faults and no clients."`

	Service `yaml:",inline"`

	// position counts from 1 in Server.Roles, and own is the role as it was written.
	// ResolvedRoles sets both.
	position int
	own      *Role
}

// TakesFaults reports whether planned faults strike the role's nodes.
func (r *Role) TakesFaults() bool { return !r.Job && (r.Faults == nil || *r.Faults) }

// TakesClients reports whether clients call the role's nodes.
func (r *Role) TakesClients() bool { return !r.Job && (r.Clients == nil || *r.Clients) }

// NodeNames returns the names of the nodes that the role begins with.
func (r *Role) NodeNames() []string {
	switch {
	case len(r.Names) > 0:
		return r.Names
	case r.Count <= 1:
		return []string{r.Name}
	}
	prefix := r.Name
	if strings.TrimRight(prefix, "0123456789") != prefix {
		prefix += "-" // or the first node of db1 would read as the eleventh of db
	}
	names := make([]string, r.Count)
	for i := range names {
		names[i] = prefix + strconv.Itoa(i+1)
	}
	return names
}

// IsHostName reports whether a name can stand in /etc/hosts.
func IsHostName(name string) bool { return hostName.MatchString(name) && len(name) <= 64 }

var hostName = regexp.MustCompile(`^\w[\w.-]*$`)

// Validate checks what the role alone shows.
func (r *Role) Validate() error {
	switch {
	case !IsHostName(r.Name):
		return Errorf("name", "a role's name is a host name, of letters, digits, dots, hyphens and underscores, unlike %q", text.Shorten(r.Name, 80))
	case r.Count < 0 || r.Count > MaxRealNodes:
		return Errorf("count", "count must be from 1 to %d, not %d", MaxRealNodes, r.Count)
	case r.Count > 0 && len(r.Names) > 0 && len(r.Names) != r.Count:
		return Errorf("names", "there are %d names for %d nodes", len(r.Names), r.Count)
	case r.Job && (r.Faults != nil && *r.Faults || r.Clients != nil && *r.Clients):
		return Errorf("job", "a job ends before the load begins, so it can take neither faults nor clients")
	case r.Job && len(r.Processes) > 0:
		return Errorf("job", "a job is one command; give start in place of processes")
	}
	for _, alias := range r.Aliases {
		if !IsHostName(alias) {
			return Errorf("aliases", "%q is not a host name", text.Shorten(alias, 80))
		}
	}
	return nil
}

// ResolvedRoles returns the roles, each with the keys that it takes from the
// server. A server without roles has one with no name, whose nodes are the founders.
func (s *Server) ResolvedRoles(founders []string) []Role {
	if len(s.Roles) == 0 {
		return []Role{{Names: founders, Service: s.Service, Client: &s.Client, own: &Role{}}}
	}
	roles, shared := slices.Clone(s.Roles), s.Service
	for i := range roles {
		role := &roles[i]
		role.position, role.own, role.Client = i+1, &s.Roles[i], cmp.Or(role.Client, &s.Client)
		role.inherit(shared)
		if !role.TakesClients() || len(role.own.Prepare) > 0 {
			role.Prepare = role.own.Prepare
		} else {
			shared.Prepare = nil // the server's own runs once, not once for each role
		}
	}
	return roles
}

// inherit fills each key that the service lacks. Keys that exclude each other are
// taken as a group, and env and config are merged by name.
func (s *Service) inherit(from Service) {
	if !s.RunsImage() || len(s.Entrypoint)+len(s.Command) > 0 {
		from.Start, from.Processes, from.Daemon = "", nil, false
	}
	if !s.RunsImage() {
		from.Entrypoint, from.Command, from.Workdir = nil, nil, ""
	}
	if s.Image != "" || s.Build != nil {
		from.Image, from.Build = "", nil
	}
	s.Env, s.Config = merged(from.Env, s.Env), merged(from.Config, s.Config)
	ours, theirs := reflect.ValueOf(s).Elem(), reflect.ValueOf(from)
	for _, field := range fieldsOf(ours.Type()) {
		if value := ours.FieldByIndex(field.Index); value.IsZero() {
			value.Set(theirs.FieldByIndex(field.Index))
		}
	}
}

func merged(under, over map[string]Template) map[string]Template {
	all := map[string]Template{}
	maps.Copy(all, under)
	maps.Copy(all, over)
	return all
}

// Key returns the path in the test file of one of a resolved role's keys, such as
// "env.HOME": under the role if it was written there, and else under the server.
func (r *Role) Key(key string) string {
	top, rest, _ := strings.Cut(key, ".")
	field, known := fieldsOf(reflect.TypeFor[Role]())[top]
	inherited := known && reflect.ValueOf(*r.own).FieldByIndex(field.Index).IsZero()
	if entries, isMap := map[string]map[string]Template{"env": r.own.Env, "config": r.own.Config}[top]; isMap {
		_, written := entries[rest]
		inherited = !written
	}
	if inherited || r.position == 0 {
		return strings.TrimSuffix("server."+key, ".")
	}
	return strings.TrimSuffix(fmt.Sprintf("server.roles.%d.%s", r.position, key), ".")
}

// Founders returns the names of all the roles' nodes, or nil if there are no roles.
func (s *Server) Founders() []string { return s.nodesOf(func(*Role) bool { return true }) }

// Victims returns the founders that take planned faults, or nil if there are no roles.
func (s *Server) Victims() []string { return s.nodesOf((*Role).TakesFaults) }

// Served returns the founders that clients call, or nil if there are no roles.
func (s *Server) Served() []string { return s.nodesOf((*Role).TakesClients) }

func (s *Server) nodesOf(keep func(*Role) bool) (names []string) {
	for i := range s.Roles {
		if keep(&s.Roles[i]) {
			names = append(names, s.Roles[i].NodeNames()...)
		}
	}
	return names
}

func (s *Server) checkRoles() error {
	owners := map[string]string{}
	for i, role := range s.ResolvedRoles(nil) {
		key := "roles." + strconv.Itoa(i+1)
		if slices.ContainsFunc(s.Roles[:i], func(other Role) bool { return other.Name == role.Name }) {
			return Errorf(key, "two roles are named %q", role.Name)
		}
		for _, name := range append(slices.Clone(role.NodeNames()), role.Name) {
			if owner, taken := owners[name]; taken && owner != role.Name {
				return Errorf(key, "the roles %s and %s both use the name %q", owner, role.Name, name)
			}
			owners[name] = role.Name
		}
		if err := role.check(); err != nil {
			if mistake, ok := errors.AsType[*Error](err); ok {
				key, err = strings.TrimPrefix(role.Key(mistake.Key), "server."), mistake.Err
			}
			return Errorf(key, "role %s: %w", role.Name, err)
		}
		if err := s.checkOrder([]string{role.Name}, map[string]bool{}); err != nil {
			return Blame(key, err)
		}
	}
	switch {
	case s.Served() == nil:
		return Errorf("roles", "no role takes clients, so the test would check nothing")
	case s.Victims() == nil:
		return Errorf("roles", "no role takes faults; for a run without any, write `faults: none` at the top of the test")
	}
	return nil
}

// checkOrder follows after and after-start from the last role of a chain, in which
// each role waits for the next.
func (s *Server) checkOrder(chain []string, visited map[string]bool) error {
	var names []string
	for _, role := range s.Roles {
		names = append(names, role.Name)
	}
	role := s.Roles[slices.Index(names, chain[len(chain)-1])]
	for _, awaited := range slices.Concat(role.After, role.AfterStart) {
		switch {
		case !slices.Contains(names, awaited):
			return fmt.Errorf("%s starts after %q, but the roles are %s", role.Name, awaited, strings.Join(names, ", "))
		case awaited == chain[0]:
			return fmt.Errorf("no role of this circle can start: %s after %s", strings.Join(chain, " after "), awaited)
		case !visited[awaited]:
			visited[awaited] = true
			if err := s.checkOrder(append(chain, awaited), visited); err != nil {
				return err
			}
		}
	}
	return nil
}
