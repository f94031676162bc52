package agent

import (
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/relay"
	"github.com/faultline/faultline/internal/nemesis/clock"
	"github.com/faultline/faultline/internal/nemesis/network"
	"github.com/faultline/faultline/internal/spec"
)

// setUp prepares the host. If it fails half way, cleanUp undoes what it has done.
func (a *agent) setUp(s *hostSetup) (Place, error) {
	now := time.Now()
	a.setup, a.epoch = s, now.Add(time.Duration(s.Epoch-now.UnixNano()))
	if err := a.log.forbid(s.LogPatterns); err != nil {
		return Place{}, err
	}
	executable, err := a.prepareFiles(s)
	if err != nil {
		return Place{}, err
	}
	if err := a.prepareFaults(s); err != nil {
		return Place{}, err
	}
	if a.tree, err = newTree(a.helpers()); err != nil {
		return Place{}, err
	}
	if err := errors.Join(a.disk.trapSyncs(a.tree), a.tree.withhold(s.Withheld)); err != nil {
		return Place{}, err
	}
	place := Place{Executable: executable, WorkDir: a.folder.work, DataDir: a.folder.data, Epoch: s.Epoch, Holder: a.holder}
	a.node = newNode(a, s.Node)
	if s.Relay != nil {
		config := relay.Config{Token: s.Relay.Token, ID: s.Relay.ID, Address: s.Address, Stream: s.Relay.Stream, Now: a.now, Deliver: a.node.deliver}
		opened, err := relay.Open(config)
		if err != nil {
			return Place{}, fmt.Errorf("cannot listen for other nodes' messages: %w", err)
		}
		a.relay, place.RelayPort = opened, opened.Port()
	}
	return place, nil
}

// helpers returns the ids of the agent's children that are no part of the node.
func (a *agent) helpers() (pids []int) {
	if a.skew != nil {
		pids = append(pids, a.skew.Tracer())
	}
	return append(pids, a.disk.helpers()...)
}

// prepareFiles makes the node's view and its folder, and returns the path at which
// the node can run faultline. Private folders come last, since they may hide the
// uploads that the earlier steps read.
func (a *agent) prepareFiles(s *hostSetup) (executable string, err error) {
	if executable, err = os.Executable(); err != nil {
		executable = os.Args[0]
	}
	if a.view, err = newView(s); err != nil {
		return "", err
	}
	if s.Kind == backend.Namespaces {
		if err := errors.Join(actAsMachine(s), a.view.ownSharedMemory(append(s.Uploads, s.Dir, executable))); err != nil {
			return "", err
		}
	}
	top, open, err := a.view.locateFolder(s.Dir, s.Fence)
	if err != nil {
		return "", err
	}
	if a.folder, err = makeFolder(top, s.Tag, open); err != nil {
		return "", err
	}
	a.folder.inContainer = s.Kind == backend.Container
	if err := a.mountDisk(s.Disk); err != nil {
		return "", err
	}
	if err := makeDir(a.folder.data, a.folder.dirMode()); err != nil {
		return "", err
	}
	if executable, err = a.view.keepInReach(executable, filepath.Join(top, "faultline")); err != nil {
		return "", err
	}
	if err := a.folder.addUploads(s.Files, a.view.inReach); err != nil {
		return "", err
	}
	if a.names, err = openHostsFile(s, a.view, top); err != nil {
		return "", err
	}
	if s.Kind == backend.Namespaces {
		err = os.Setenv("TMPDIR", a.folder.tmp)
	}
	return executable, cmp.Or(err, extendPath(s.SearchPath), a.view.makePrivate(a.folder), placeCopies(s.Image.Copies))
}

// actAsMachine gives a set of namespaces what a machine of its own would have.
func actAsMachine(s *hostSetup) error {
	if spec.IsHostName(s.Node) {
		if err := unix.Sethostname([]byte(s.Node)); err != nil {
			return fmt.Errorf("cannot set the host name: %w", err)
		}
	}
	// Both settings belong to this host's namespaces, and a kernel may lack either.
	_ = os.WriteFile("/proc/sys/net/ipv4/ip_unprivileged_port_start", []byte("0"), 0)
	limit, _ := os.ReadFile("/proc/sys/kernel/pid_max")
	if most, err := strconv.Atoi(strings.TrimSpace(string(limit))); err == nil {
		_ = os.WriteFile("/proc/sys/kernel/ns_last_pid", []byte(strconv.Itoa(firstPID(s.Tag, s.Number, most))), 0)
	}
	return nil
}

// firstPID returns where a node's process ids begin. Nodes share /tmp, in which
// programs such as the JVM name files after their process id, so the ids must
// differ. Steps of the golden ratio keep any number of nodes far apart, and the run's
// tag shifts them all, for the sake of runs that go side by side.
func firstPID(tag string, number, limit int) int {
	const lowest = 1000
	var shift float64
	if !simulated { // there a replay must see the same ids
		shift = float64(crc32.ChecksumIEEE([]byte(tag))) / math.MaxUint32
	}
	_, fraction := math.Modf(shift + float64(number)*math.Phi)
	return lowest + int(fraction*float64(limit-2*lowest))
}

func extendPath(folders []string) error {
	path := cmp.Or(os.Getenv("PATH"), "/usr/local/bin:/usr/bin:/bin")
	for _, folder := range folders {
		folder, err := filepath.Abs(folder)
		if err != nil {
			return err
		}
		path += ":" + folder
	}
	return os.Setenv("PATH", path)
}

func (a *agent) prepareFaults(s *hostSetup) (err error) {
	if simulated {
		return nil
	}
	if a.shaper, err = network.Open(network.Config{Tag: s.Tag, Self: s.Address, SparePorts: s.SparePorts}); err != nil {
		return err
	}
	if s.Holds {
		if a.holder, err = a.shaper.Prepare(); err != nil {
			return err
		}
	}
	if s.Clocks {
		a.skew, err = clock.Open(a.folder.top)
	}
	return err
}
