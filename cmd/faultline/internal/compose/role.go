package compose

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/compose-spec/compose-go/v2/types"

	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/internal/wire"
)

// alwaysReady stands in for an image's health check that the file turns off. It needs no shell.
const alwaysReady = "{{faultline}} version"

func (d *drafter) draftRole(name string, s *service) (spec.Role, error) {
	role := spec.Role{Name: name, Job: d.isJob(name, s)}
	role.User, role.Workdir = s.User, spec.Folder(s.WorkingDir)
	role.Env, role.Entrypoint, role.Command = d.variablesOf(name, s.Environment), d.words(s.Entrypoint), d.words(s.Command)
	if s.Entrypoint != nil && len(s.Entrypoint) == 0 {
		role.Entrypoint = []spec.Template{""}
	}
	for _, capability := range s.CapAdd {
		if !slices.Contains(d.capabilities, capability) {
			d.capabilities = append(d.capabilities, capability)
		}
	}
	d.nameNodes(&role, s)
	d.checkHealth(&role, s.HealthCheck)
	if err := cmp.Or(d.chooseImage(&role, s), d.order(&role, s), supervise(&role, s), d.mount(&role, s), role.Validate()); err != nil {
		return role, errors.New(err.Error()) // its key is the test's, and not the Compose file's
	}
	keys := slices.Concat(otherKeys("", s.Rest), otherKeys("deploy.", s.Deploy.Rest))
	if s.Build != nil {
		keys = append(keys, otherKeys("build.", s.Build.Rest)...)
	}
	for _, network := range slices.Sorted(maps.Keys(s.Networks)) {
		keys = append(keys, otherKeys("networks."+network+".", s.Networks[network].Rest)...)
	}
	if s.Command != nil && len(s.Command) == 0 && s.Entrypoint == nil {
		keys = append(keys, "the empty command")
	}
	if len(keys) > 0 {
		d.note("%s: left out %s", name, strings.Join(keys, ", "))
	}
	return role, nil
}

func (d *drafter) chooseImage(role *spec.Role, s *service) error {
	built := s.Build
	for _, name := range d.names {
		if other := d.Services[name]; built == nil && s.Image != "" && other.Image == s.Image {
			built = other.Build // one service often builds the image for several
		}
	}
	if built != nil {
		if info, err := os.Stat(built.Context); err == nil && info.IsDir() {
			role.Build = &spec.Build{
				Context: d.relative(built.Context), Dockerfile: built.Dockerfile, Text: built.Inline, Target: built.Target, Args: d.variablesOf(role.Name, built.Args),
			}
			if built.Dockerfile == "Dockerfile" {
				role.Build.Dockerfile = ""
			}
			return nil
		} else if s.Image == "" {
			return fmt.Errorf("it is built from %s, which is not a folder here; build it yourself, and give the service an image", built.Context)
		}
		d.note("%s: left out the build from %s, which is not a folder here; it runs the image %s", role.Name, built.Context, s.Image)
	}
	if role.Image = s.Image; s.Image == "" {
		return errors.New("it has neither an image nor a build")
	}
	return nil
}

// nameNodes makes each name resolve by which Compose would let a container be reached.
func (d *drafter) nameNodes(role *spec.Role, s *service) {
	if s.replicas() != 1 {
		role.Count = s.replicas()
	}
	// A node's name is its host name, and cannot be one that a history gives to a client.
	usable := func(name string) bool {
		return spec.IsHostName(name) && !wire.IsClient(name) && strings.Trim(name, "0123456789") != ""
	}
	taken := slices.ContainsFunc(d.names, func(other string) bool {
		return other != role.Name && (other == s.Hostname || d.Services[other].Hostname == s.Hostname)
	})
	aliases := []string{s.ContainerName}
	switch {
	case s.Hostname == role.Name && usable(role.Name):
	case role.Count == 0 && usable(s.Hostname) && !taken:
		role.Names = []string{s.Hostname}
	case s.Hostname != "":
		d.note("%s: left out the host name %s, since each node needs one of its own", role.Name, s.Hostname)
	}
	if role.Names == nil && slices.ContainsFunc(role.NodeNames(), func(name string) bool { return !usable(name) }) {
		for _, name := range role.NodeNames() {
			role.Names = append(slices.Clip(role.Names), "node-"+name)
		}
	}
	for _, network := range s.Networks {
		aliases = append(aliases, network.Aliases...)
	}
	for _, other := range d.names {
		for _, link := range d.Services[other].Links {
			if alias, found := strings.CutPrefix(link, role.Name+":"); found {
				aliases = append(aliases, alias)
			}
		}
	}
	slices.Sort(aliases)
	role.Aliases = slices.DeleteFunc(slices.Compact(aliases), func(alias string) bool {
		return alias == "" || alias == role.Name || slices.Contains(role.Names, alias)
	})
}

// isJob reports whether a service is meant to exit. Compose says so only of one whose
// end another awaits; of the rest, a name such as db-init is the only sign.
func (d *drafter) isJob(name string, s *service) bool {
	for _, other := range d.names {
		if d.Services[other].DependsOn[name].Condition == types.ServiceConditionCompletedSuccessfully {
			return true
		}
	}
	lasts := len(s.Ports)+len(s.Expose) > 0 || s.HealthCheck != nil || s.Restart == types.RestartPolicyAlways || s.Restart == types.RestartPolicyUnlessStopped
	if lasts || len(d.names) == 1 || !regexp.MustCompile(`(?i)(^|[-_.])(init|setup|migrate|migrations?|bootstrap)($|[-_.])`).MatchString(name) {
		return false
	}
	d.note("%s: by its name, it is taken for a job that runs once; remove `job: true` if it stays up", name)
	return true
}

func (d *drafter) order(role *spec.Role, s *service) error {
	for _, name := range slices.Sorted(maps.Keys(s.DependsOn)) {
		switch condition := s.DependsOn[name].Condition; {
		case d.Services[name] == nil && s.DependsOn[name].Required:
			return fmt.Errorf("it depends on %q, which is not a service", name)
		case !slices.Contains(d.names, name):
			d.note("%s: left out its wait for %s, which does not run", role.Name, name)
		case condition == types.ServiceConditionStarted:
			role.AfterStart = append(role.AfterStart, name)
		default: // healthy, or completed
			role.After = append(role.After, name)
		}
	}
	return nil
}

func supervise(role *spec.Role, s *service) error {
	policy, _, _ := strings.Cut(s.Restart, ":") // on-failure:3
	if deployed := s.Deploy.RestartPolicy; deployed != nil {
		policy = strings.NewReplacer("none", "never", "any", "always").Replace(cmp.Or(deployed.Condition, "any"))
		if deployed.Delay != nil && policy != "never" {
			role.RestartDelay = text.Duration(*deployed.Delay)
		}
	}
	if policy == "" {
		return nil
	}
	role.Restart = spec.Restart(policy)
	err := role.Restart.Validate()
	if role.Restart == spec.RestartNever {
		role.Restart = ""
	}
	return err
}

func (d *drafter) checkHealth(role *spec.Role, check *types.HealthCheckConfig) {
	if check == nil {
		return
	}
	switch test := check.Test; {
	case check.Disable, len(test) > 0 && test[0] == "NONE":
		role.Ready = alwaysReady
		return
	case len(test) > 1 && test[0] == "CMD-SHELL":
		role.Ready = spec.Command(d.template(strings.Join(test[1:], " ")))
	case len(test) > 1 && test[0] == "CMD":
		role.Ready = spec.Command(d.template(text.ShellWords(test[1:]...)))
	case len(test) > 0:
		d.note("%s: left out its health check, which begins with neither CMD nor CMD-SHELL", role.Name)
	}
	// Compose gives up once the start period and all the retries have passed.
	const usualRetries, usualInterval = 3, types.Duration(30 * time.Second)
	retries, interval := *cmp.Or(check.Retries, new(uint64(usualRetries))), *cmp.Or(check.Interval, new(usualInterval))
	patience := time.Duration(*cmp.Or(check.StartPeriod, new(types.Duration))) + time.Duration(min(retries, 1000))*time.Duration(interval)
	if patience > spec.DefaultReadyTimeout {
		role.ReadyTimeout = text.Duration(patience)
	}
}
