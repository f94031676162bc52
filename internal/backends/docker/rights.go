package docker

import (
	"slices"
	"strings"

	"github.com/docker/docker/api/types/container"

	"github.com/faultline/faultline/internal/backends/backend"
)

// defaultCapabilities are what `docker run` gives a container.
var defaultCapabilities = []string{
	"AUDIT_WRITE", "CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID", "KILL", "MKNOD", "NET_BIND_SERVICE",
	"NET_RAW", "SETFCAP", "SETGID", "SETPCAP", "SETUID", "SYS_CHROOT",
}

// capabilityNumbers has Linux's numbers for those that the agent may keep to itself.
var capabilityNumbers = map[string]int{"NET_ADMIN": 12, "SYS_PTRACE": 19, "SYS_ADMIN": 21, "SETPCAP": 8}

// grantRights gives a container what its node and its agent need. It returns the
// capabilities that are the agent's alone.
func (r *run) grantRights(host *container.HostConfig, role *backend.Role) (withheld []int) {
	node := nodeCapabilities(role, r.settings.Capabilities)
	agent := []string{"NET_ADMIN", "NET_RAW", "SETPCAP", "SYS_PTRACE"} // it needs SETPCAP to withhold the others
	if slices.Contains(node, "SETUID") {
		// The agent must still signal and clean up after a node that becomes another user.
		agent = append(agent, "KILL", "DAC_OVERRIDE", "FOWNER")
	}
	if r.config.Disks {
		agent = append(agent, "SYS_ADMIN")
		host.Devices = []container.DeviceMapping{{PathOnHost: "/dev/fuse", PathInContainer: "/dev/fuse", CgroupPermissions: "rwm"}}
		host.SecurityOpt = append(host.SecurityOpt, "apparmor=unconfined") // Docker's profile forbids every mount
	}
	for _, name := range agent {
		if number, known := capabilityNumbers[name]; known && !slices.Contains(node, name) && !slices.Contains(node, "ALL") {
			withheld = append(withheld, number)
		}
	}
	if !role.AsIs { // an image's own scripts may use sudo, or a program that has capabilities
		host.SecurityOpt = append(host.SecurityOpt, "no-new-privileges")
	}
	host.CapDrop, host.CapAdd = []string{"ALL"}, slices.Compact(slices.Sorted(slices.Values(slices.Concat(node, agent))))
	return withheld
}

func nodeCapabilities(role *backend.Role, asked []string) (names []string) {
	for _, name := range asked {
		names = append(names, strings.TrimPrefix(strings.ToUpper(name), "CAP_"))
	}
	if role.Server {
		names = append(names, defaultCapabilities...)
	}
	if !role.AsIs {
		names = append(names, "NET_ADMIN", "NET_RAW")
	}
	return names
}
