// Package compose drafts a test from a Compose file.
//
// Each service that `docker compose up` would start becomes a role that runs its image
// as it is. What a test cannot express is left out, and named in a note. The client
// is for the user to fill in.
package compose

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"path/filepath"
	"slices"
	"strings"

	"github.com/faultline/faultline/internal/spec"
)

// A drafter holds a test while it is being drafted.
type drafter struct {
	reader
	project
	// dir is the test file's folder, to which its paths are relative.
	dir string
	// names are the services that become roles, in the file's order.
	names        []string
	roles        []spec.Role
	capabilities []string
	notes        []string
}

// Draft returns the text of a test that is to be written to testFile, and notes on
// what it leaves out or guesses. In place of the Compose file, its folder will do.
// A mistake in it is a *spec.Error.
func Draft(composeFile, testFile string) (test []byte, notes []string, err error) {
	d := &drafter{}
	if d.dir, err = filepath.Abs(filepath.Dir(testFile)); err != nil {
		return nil, nil, err
	}
	composeFile = findIn(composeFile)
	if d.project, err = d.load(composeFile); err != nil {
		return nil, nil, err
	}
	if d.chooseServices(); len(d.names) == 0 {
		return nil, nil, d.main.blame("services", errors.New("`docker compose up` would start no service; set COMPOSE_PROFILES"))
	}
	for _, name := range d.names {
		role, err := d.draftRole(name, d.Services[name])
		if err != nil {
			return nil, nil, d.main.blame("services."+name, fmt.Errorf("service %s: %w", name, err))
		}
		d.roles = append(d.roles, role)
	}
	d.chooseServed()
	if err := (&spec.Server{Roles: d.roles}).Validate(); err != nil {
		return nil, nil, d.main.blame("services", errors.New(err.Error()))
	}
	d.noteProject()
	test, err = d.write(composeFile)
	return test, d.notes, err
}

func (d *drafter) note(format string, args ...any) {
	if note := fmt.Sprintf(format, args...); !slices.Contains(d.notes, note) {
		d.notes = append(d.notes, note)
	}
}

func (d *drafter) chooseServices() {
	// Services from other files come after the main file's.
	line := func(name string) int { return cmp.Or(d.main.lines["services."+name], math.MaxInt) }
	for _, name := range slices.SortedFunc(maps.Keys(d.Services), func(a, b string) int { return cmp.Or(cmp.Compare(line(a), line(b)), cmp.Compare(a, b)) }) {
		switch s := d.Services[name]; {
		case !d.isEnabled(s):
			d.note("left out the service %s, whose profile is not in COMPOSE_PROFILES: %s", name, strings.Join(s.Profiles, ", "))
		case s.replicas() == 0:
			d.note("left out the service %s, which has no replicas", name)
		default:
			d.names = append(d.names, name)
		}
	}
}

// chooseServed sends clients to the services that the file offers to its own clients:
// those that publish a port, or else those that expose one, or else all.
func (d *drafter) chooseServed() {
	for _, offers := range []func(*service) bool{
		func(s *service) bool { return len(s.Ports) > 0 },
		func(s *service) bool { return len(s.Expose) > 0 },
	} {
		if slices.ContainsFunc(d.roles, func(role spec.Role) bool { return !role.Job && offers(d.Services[role.Name]) }) {
			for i, role := range d.roles {
				if !role.Job && !offers(d.Services[role.Name]) {
					d.roles[i].Clients = new(false)
				}
			}
			return
		}
	}
}

// noteProject names what is left out of the file as a whole.
func (d *drafter) noteProject() {
	if d.overrideFile != "" {
		d.note("merged in %s, as Compose does", d.overrideFile)
	}
	if keys := otherKeys("", d.Rest, "name", "version", "volumes", "networks"); len(keys) > 0 {
		d.note("left out %s", strings.Join(keys, ", "))
	}
	networks := map[string]bool{}
	for _, name := range d.names {
		for network := range d.Services[name].Networks {
			networks[network] = true
		}
		if len(d.Services[name].Networks) == 0 {
			networks["default"] = true
		}
	}
	if len(networks) > 1 {
		d.note("left out the networks %s: all nodes share one", strings.Join(slices.Sorted(maps.Keys(networks)), ", "))
	}
	for _, name := range slices.Sorted(maps.Keys(d.unset)) {
		d.note("the variable %s is not set, so it is empty in the test", name)
	}
}

// otherKeys returns a mapping's keys, less extensions and those that need no word.
func otherKeys(prefix string, rest mapping, harmless ...string) (keys []string) {
	for _, key := range slices.Sorted(maps.Keys(rest)) {
		if !strings.HasPrefix(key, "x-") && !slices.Contains(harmless, key) {
			keys = append(keys, prefix+key)
		}
	}
	return keys
}
