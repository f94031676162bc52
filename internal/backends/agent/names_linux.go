package agent

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/relay"
	"github.com/faultline/faultline/internal/spec"
)

const (
	hostsPath = "/etc/hosts"
	// ownLineMark ends the lines of the hosts file that the agent keeps up to date.
	ownLineMark = " # faultline\n"
)

// A hostsFile makes the nodes' names resolve, through the node's /etc/hosts. It is
// nil where that file would be the machine's own, which is never changed.
type hostsFile struct {
	self    relay.Peer
	aliases map[string][]string
	// written holds the agent's lines as they are now.
	written string
}

func openHostsFile(s *hostSetup, v *view, top string) (*hostsFile, error) {
	if s.Kind != backend.Container {
		if _, err := os.Stat(hostsPath); err != nil || !v.canMount {
			return nil, nil
		}
		own := filepath.Join(top, "hosts")
		if err := errors.Join(copyFile(hostsPath, own, 0o644), bind(own, hostsPath)); err != nil {
			return nil, fmt.Errorf("cannot give the node its own %s: %w", hostsPath, err)
		}
		// The C library asks nscd first, which would answer from the machine's file.
		_ = cover("/var/run/nscd", 0o755, nil) // it fails where there is no nscd
	}
	h := &hostsFile{self: relay.Peer{Name: s.Node, Address: netip.AddrPortFrom(s.Address, 0)}, aliases: s.Aliases}
	return h, h.update(nil)
}

func (h *hostsFile) update(peers []relay.Peer) error {
	if h == nil {
		return nil
	}
	var lines strings.Builder
	var all []string
	for _, node := range append([]relay.Peer{h.self}, peers...) {
		names := slices.DeleteFunc(append([]string{node.Name}, h.aliases[node.Name]...), func(name string) bool {
			return !spec.IsHostName(name) || name == "localhost"
		})
		if all = append(all, names...); len(names) > 0 {
			fmt.Fprint(&lines, node.Address.Addr().WithZone(""), " ", strings.Join(names, " "), ownLineMark)
		}
	}
	if lines.String() == h.written {
		return nil
	}
	old, err := os.ReadFile(hostsPath)
	if err == nil {
		err = overwrite(hostsPath, otherLines(string(old), all)+lines.String())
	}
	if err != nil {
		return fmt.Errorf("cannot write the nodes' names: %w", err)
	}
	h.written = lines.String()
	return nil
}

// otherLines returns a hosts file without the agent's lines, and without any other
// address for the given names. Debian, for one, lists a machine's name at 127.0.1.1.
func otherLines(hosts string, names []string) string {
	var kept strings.Builder
	for line := range strings.Lines(hosts) {
		entry, _, _ := strings.Cut(line, "#")
		fields := strings.Fields(entry)
		rest := slices.DeleteFunc(slices.Clone(fields), func(field string) bool { return slices.Contains(names, field) })
		switch {
		case strings.HasSuffix(line, ownLineMark):
		case len(rest) == len(fields):
			kept.WriteString(strings.TrimSuffix(line, "\n") + "\n")
		case len(rest) > 1:
			kept.WriteString(strings.Join(rest, " ") + "\n")
		}
	}
	return kept.String()
}

// overwrite never leaves the file empty for a reader to find. A mounted file cannot
// be replaced by renaming.
func overwrite(path, content string) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = file.WriteString(content)
	return errors.Join(err, file.Truncate(int64(len(content))), file.Close())
}
