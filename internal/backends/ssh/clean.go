package ssh

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/spec"
)

// anyRunScript spares a host with nothing to clean the upload of an agent.
const anyRunScript = `[ -z "$(ls -A -- "$1")" ] || say runs yes`

// Clean removes what dead runs left on the hosts, and returns a line about each
// run that it finds. With dryRun it only looks. Of config it needs Executable and Say.
func Clean(ctx context.Context, settings *spec.SSH, config backend.Config, dryRun bool) ([]string, error) {
	d, err := newDialer(settings, config.Say)
	if err != nil {
		return nil, err
	}
	defer d.close()
	role := roleClean
	if dryRun {
		role = roleList
	}
	packer := &packer{config: config, givenAgent: string(settings.Agent)}
	lines := make([][]string, len(settings.Hosts))
	err = eachHost(settings.Hosts, func(i int) error {
		runs, err := d.clean(ctx, settings.Hosts[i], packer, role)
		for _, run := range slices.Sorted(maps.Keys(runs)) {
			lines[i] = append(lines[i], fmt.Sprintf("%s: %s", settings.Hosts[i], runs[run]))
		}
		return err
	})
	return slices.Concat(lines...), err
}

func (d *dialer) clean(ctx context.Context, name string, packer *packer, role string) (map[string]string, error) {
	m, err := d.open(ctx, name, nil)
	if err != nil {
		return nil, err
	}
	if facts, err := m.script(ctx, anyRunScript, m.dir+runsDir); len(facts) == 0 {
		return nil, err
	}
	c, err := packer.pack(m)
	if err != nil {
		return nil, err
	}
	executable, err := m.deliver(ctx, c, packer.config.Say)
	if err != nil {
		return nil, err
	}
	return m.run(ctx, m.helper(executable, role, m.dir+runsDir), "")
}
