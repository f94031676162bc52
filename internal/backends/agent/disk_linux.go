package agent

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/faultline/faultline/internal/nemesis/disk"
	"github.com/faultline/faultline/internal/wire"
)

// A dataDisk is the agent's side of the disk faults. Without a mount it can only corrupt files.
type dataDisk struct {
	mount *disk.Mount
	// started says that the node has had its first start, and setUpChanges counts the changes before that.
	started      bool
	setUpChanges int
	// committedAt is when set-up last ended. Files that have changed since are the ones in use.
	committedAt time.Time
}

// mountDisk must come before anything is put under the folder's disk.
func (a *agent) mountDisk(s DiskSetup) (err error) {
	if !s.Mount {
		return nil
	}
	if !a.view.canMount {
		return errors.New("disk faults need a mount namespace, which this host does not allow; the agent needs CAP_SYS_ADMIN")
	}
	if a.disk.mount, err = disk.Open(a.folder.disk, filepath.Join(a.folder.top, "disk-store"), s.Strict); err != nil {
		return err
	}
	return os.Setenv(wire.EnvDiskFaults, "1")
}

func (d *dataDisk) helpers() []int {
	if d.mount == nil {
		return nil
	}
	return []int{d.mount.Helper()}
}

// trapSyncs covers every process that the tree starts from now on.
func (d *dataDisk) trapSyncs(t *tree) error {
	if d.mount == nil {
		return nil
	}
	result := make(chan error)
	t.starts <- func() { result <- d.mount.TrapSyncs() }
	return <-result
}

// beforeStart also makes what set-up wrote durable, as it long has been on a machine in service.
func (d *dataDisk) beforeStart() error {
	if !d.started {
		report, err := d.commit()
		if d.started, d.setUpChanges = true, report.Changes; err != nil {
			return err
		}
	}
	_, err := d.do(disk.Request{Action: disk.Up})
	return err
}

func (d *dataDisk) commit() (disk.Report, error) {
	d.committedAt = time.Now()
	return d.do(disk.Request{Action: disk.Commit})
}

func (d *dataDisk) do(request disk.Request) (disk.Report, error) {
	if d.mount == nil {
		return disk.Report{}, nil
	}
	return d.mount.Do(request)
}

// kill is tree.kill for processes that may be inside a held sync, where they cannot die.
// Those syncs are let go only once every process is doomed, so that none acts on the answer.
func (d *dataDisk) kill(t *tree) error {
	if d.mount == nil {
		return t.kill()
	}
	// A process cannot fork once it has been sent SIGKILL, so this ends.
	for doomed, more := map[int]bool{}, true; more; {
		more = false
		for pid := range t.members() {
			if !doomed[pid] {
				_ = syscall.Kill(pid, syscall.SIGKILL) // tree.kill reports a failure
				doomed[pid], more = true, true
			}
		}
	}
	_, err := d.do(disk.Request{Action: disk.Down})
	return errors.Join(err, t.kill())
}

func (d *dataDisk) close() error {
	if d.mount == nil {
		return nil
	}
	return d.mount.Close()
}

func (a *agent) obeyDisk(cmd *diskCommand) (report disk.Report, err error) {
	name := a.nameInMount
	switch {
	case cmd.Damage != nil:
		report.Files, err = disk.Corrupt(append(a.replacedFolders(), a.folder.data), a.disk.committedAt, *cmd.Damage)
		name = func(path string) string { return strings.TrimPrefix(path, a.folder.data+"/") }
	case cmd.Request.Action == disk.Commit:
		report, err = a.disk.commit()
	case a.disk.mount == nil:
		err = errors.New("the run did not ask for disk faults at its start")
	default:
		report, err = a.disk.do(cmd.Request)
	}
	for i := range report.Files {
		report.Files[i].File = name(report.Files[i].File)
	}
	report.CutAt, report.Changes = name(report.CutAt), report.Changes-a.disk.setUpChanges
	return report, err
}

// replacedFolders returns the host's folders that are the node's own, in the order of their numbers under disk/private.
func (a *agent) replacedFolders() []string { return slices.Concat(a.view.volumes, a.view.private) }

// nameInMount turns a path within the mount into the one that the node's user knows.
func (a *agent) nameInMount(path string) string {
	top, rest, _ := strings.Cut(path, "/")
	switch top {
	case "data":
		return filepath.Clean(rest)
	case "private":
		number, rest, _ := strings.Cut(rest, "/")
		if n, _ := strconv.Atoi(number); n >= 1 && n <= len(a.replacedFolders()) {
			return filepath.Join(a.replacedFolders()[n-1], rest)
		}
	}
	return path
}
