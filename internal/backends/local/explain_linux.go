package local

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"

	"github.com/faultline/faultline/internal/backends/stdio"
)

var errRefused = errors.New("this machine does not allow user namespaces, which the local backend needs")

// switches are the settings by which distributions forbid user namespaces.
var switches = []struct{ name, forbids, allows string }{
	{"user.max_user_namespaces", "0", "15000"},
	{"kernel.unprivileged_userns_clone", "0", "1"},
	{"kernel.apparmor_restrict_unprivileged_userns", "1", "0"},
}

func refusal(cause error) error {
	remedy := "In a container, allow them with `docker run --privileged` or the like; elsewhere, run faultline with sudo."
	if errors.Is(cause, syscall.ENOSPC) {
		remedy = "A limit under /proc/sys/user has been reached; raise it, or run fewer tests at once."
	}
	for _, s := range switches {
		value, _ := os.ReadFile("/proc/sys/" + strings.Replace(s.name, ".", "/", 1))
		if strings.TrimSpace(string(value)) == s.forbids {
			remedy = fmt.Sprintf("To allow them, run: sudo sysctl -w %s=%s", s.name, s.allows)
			break
		}
	}
	return fmt.Errorf("%w (%w).\n%s\nThe other backends do without them: --on sim, --on docker, --on ssh", errRefused, cause, remedy)
}

func explainStart(executable string, err error) error {
	if _, problem := stdio.FindProgram(executable); problem != nil {
		return problem
	}
	var errno syscall.Errno
	if errors.As(err, &errno) {
		switch errno {
		case syscall.EPERM, syscall.EACCES, syscall.ENOSPC, syscall.EUSERS, syscall.EINVAL, syscall.ENOSYS:
			return refusal(errno)
		}
	}
	return fmt.Errorf("cannot start the local network: %w", err)
}

// explainBridge reads the hub's error. AppArmor allows the namespace, and then
// denies every capability in it.
func explainBridge(err error) error {
	switch message := err.Error(); {
	case strings.HasSuffix(message, syscall.EPERM.Error()), strings.HasSuffix(message, syscall.EACCES.Error()):
		return refusal(err)
	case strings.HasSuffix(message, syscall.EOPNOTSUPP.Error()):
		return fmt.Errorf("%w; load the kernel's modules with: sudo modprobe -a bridge veth", err)
	}
	return err
}
