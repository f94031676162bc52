package spec

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
)

// Docker holds the settings of the docker backend.
type Docker struct {
	Image        string   `yaml:"image,omitempty" doc:"The image to run; by default one is built from the uploaded programs."`
	Capabilities []string `yaml:"capabilities,omitempty,flow" doc:"Capabilities that the system needs, such as SETUID, beside NET_ADMIN and NET_RAW."`
	Agent        Path     `yaml:"agent,omitempty" doc:"A faultline binary built for the containers."`
}

// SSH holds the settings of the ssh backend. It has no place for a secret, since
// the test is copied into the run folder.
type SSH struct {
	Hosts            []string          `yaml:"hosts,omitempty,flow" doc:"The hosts, as [user@]host[:port] or names from ~/.ssh/config."`
	Addresses        map[string]string `yaml:"addresses,omitempty" doc:"By host, the IP address at which the others reach it; by default, the one at which SSH does."`
	User             string            `yaml:"user,omitempty" doc:"Whom to log in as. Anyone but root needs sudo without a password."`
	Keys             []Path            `yaml:"keys,omitempty,flow" doc:"Private key files, tried before those of ssh-agent and ~/.ssh."`
	Jump             string            `yaml:"jump,omitempty" doc:"Jump hosts to go through, as for ssh -J."`
	Config           Path              `yaml:"config,omitempty" doc:"A file to read in place of ~/.ssh/config."`
	KnownHosts       Path              `yaml:"known_hosts,omitempty" doc:"A file to read in place of ~/.ssh/known_hosts."`
	SkipHostKeyCheck bool              `yaml:"skip_host_key_check,omitempty" doc:"Trust any host key, which lets anyone on the path pose as a host."`
	Dir              string            `yaml:"dir,omitempty" doc:"The folder on each host for uploads and data; by default /var/tmp/faultline-UID."`
	Agent            Path              `yaml:"agent,omitempty" doc:"A faultline binary built for the hosts."`
}

// Validate checks the addresses.
func (s *SSH) Validate() error {
	for _, host := range slices.Sorted(maps.Keys(s.Addresses)) {
		if _, err := netip.ParseAddr(s.Addresses[host]); err != nil {
			return fmt.Errorf("the address of %s must be an IP address, not %q", host, s.Addresses[host])
		}
	}
	return nil
}
