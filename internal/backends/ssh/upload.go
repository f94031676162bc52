package ssh

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/dustin/go-humanize"
	"github.com/pkg/sftp"
	"golang.org/x/sync/errgroup"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/deploy"
)

const (
	// Within a run's folder.
	agentPath = "bin/faultline"
	filesDir  = "files"

	filesAtOnce = 8
)

// A host stores each file under its checksum and mode, so that runs can share it.
// A link gives it its name in one run's folder.
type link struct {
	Path string
	// Stored is empty for a folder.
	Stored string
}

// A cargo is what one host needs.
type cargo struct {
	agent deploy.Program
	links []link                 // the agent's is first
	files map[string]deploy.File // by stored name
	paths map[string]string      // by Upload.Path, within the run's folder
}

// A packer reads each of the controller's files once, however many hosts need it.
type packer struct {
	config     backend.Config
	givenAgent string
	sums       sync.Map
}

func (p *packer) pack(m *machine) (*cargo, error) {
	agent, err := deploy.Agent(p.givenAgent, p.config.Executable, m.arch)
	if err != nil {
		return nil, err
	}
	c := &cargo{agent: agent, files: map[string]deploy.File{}, paths: map[string]string{}}
	if err := p.add(c, agent.Path, agentPath); err != nil {
		return nil, err
	}
	for _, upload := range p.config.Uploads {
		switch {
		case m.commands[upload.Command]:
		case upload.Path == "":
			return nil, fmt.Errorf("the program %s is neither on its PATH nor on this machine's", upload.Command)
		case upload.Path == p.config.Executable:
			c.paths[upload.Path] = agentPath
		default:
			c.paths[upload.Path] = path.Join(filesDir, filepath.Base(upload.Path))
			if err := errors.Join(deploy.CheckUpload(upload.Path, m.arch), p.add(c, upload.Path, c.paths[upload.Path])); err != nil {
				return nil, err
			}
		}
	}
	return c, nil
}

func (p *packer) add(c *cargo, source, target string) error {
	files, err := deploy.List(source, target)
	for _, file := range files {
		l := link{Path: file.Target}
		if !file.Info.IsDir() {
			once, _ := p.sums.LoadOrStore(file.Source, sync.OnceValues(func() (string, error) { return checksum(file.Source) }))
			sum, err := once.(func() (string, error))()
			if err != nil {
				return fmt.Errorf("cannot upload: %w", err)
			}
			l.Stored = fmt.Sprintf("%s-%o", sum, file.Mode())
			c.files[l.Stored] = file
		}
		c.links = append(c.links, l)
	}
	return err
}

func checksum(name string) (string, error) {
	file, err := os.Open(name)
	if err != nil {
		return "", err
	}
	defer file.Close()
	hash := sha256.New()
	_, err = io.Copy(hash, file)
	return fmt.Sprintf("%x", hash.Sum(nil)), err
}

// sumScript reads each file again, since a node may have written to it.
const sumScript = `
cd -- "$1" || exit; shift
printf '%s\n' "$@" | xargs touch -c
printf '%s\n' "$@" | xargs sha256sum 2>/dev/null | while read -r sum name; do say "$name" "$sum"; done
`

// deliver uploads the files that the host lacks, and returns where the agent is.
func (m *machine) deliver(ctx context.Context, c *cargo, say func(string)) (string, error) {
	store := m.dir + uploadsDir
	names := slices.Sorted(maps.Keys(c.files))
	sums, err := m.script(ctx, sumScript, append([]string{store}, names...)...)
	if err != nil {
		return "", err
	}
	names = slices.DeleteFunc(names, func(name string) bool { return strings.HasPrefix(name, sums[name]+"-") })
	if len(names) > 0 {
		var size int64
		for _, name := range names {
			size += c.files[name].Info.Size()
		}
		say(fmt.Sprintf("uploading %s to %s", humanize.Bytes(uint64(size)), m.target.name))
		err = m.upload(ctx, c, store, names)
	}
	return path.Join(store, c.links[0].Stored), err
}

func (m *machine) upload(ctx context.Context, c *cargo, store string, names []string) error {
	defer context.AfterFunc(ctx, func() { m.client.Close() })()
	remote, err := patiently(func() (*sftp.Client, error) { return sftp.NewClient(m.client, sftp.UseConcurrentWrites(true)) })
	if err != nil {
		return fmt.Errorf("cannot start SFTP, which needs `Subsystem sftp internal-sftp` in sshd_config or a login that prints nothing: %w", err)
	}
	defer remote.Close()
	var group errgroup.Group
	group.SetLimit(filesAtOnce)
	for _, name := range names {
		group.Go(func() error {
			if err := put(remote, c.files[name], path.Join(store, name)); err != nil {
				return fmt.Errorf("cannot upload %s to %s: %w", c.files[name].Source, store, err)
			}
			return nil
		})
	}
	return group.Wait()
}

// put gives a file its name only once it is whole.
func put(remote *sftp.Client, file deploy.File, target string) error {
	source, err := os.Open(file.Source)
	if err != nil {
		return err
	}
	defer source.Close()
	part := path.Join(path.Dir(target), "part-"+rand.Text())
	out, err := remote.Create(part)
	if err != nil {
		return err
	}
	_, err = out.ReadFrom(source)
	if err = errors.Join(err, out.Chmod(file.Mode()), out.Close()); err == nil {
		err = remote.PosixRename(part, target)
	}
	if err != nil {
		_ = remote.Remove(part)
	}
	if status, ok := errors.AsType[*sftp.StatusError](err); ok && status.FxCode() == sftp.ErrSSHFxFailure {
		return fmt.Errorf("the disk may be full (%w)", err) // SFTP has no word for that
	}
	return err
}
