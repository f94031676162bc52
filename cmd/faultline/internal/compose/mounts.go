package compose

import (
	"cmp"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/compose-spec/compose-go/v2/types"

	"github.com/faultline/faultline/internal/spec"
)

// mount gives each node its own copy of what the service mounts. A folder that was
// shared with the machine or with other nodes would carry data from run to run, and past the faults.
func (d *drafter) mount(role *spec.Role, s *service) error {
	volumes := slices.Clone(s.Volumes)
	for _, tmpfs := range s.Tmpfs {
		target, _, _ := strings.Cut(tmpfs, ":")
		volumes = append(volumes, types.ServiceVolumeConfig{Type: types.VolumeTypeTmpfs, Target: target})
	}
	for _, volume := range volumes {
		target := spec.Folder(volume.Target)
		if err := target.Validate(); err != nil {
			return err
		}
		switch volume.Type {
		case types.VolumeTypeVolume:
			role.Volumes = append(role.Volumes, target)
			d.noteSharing(role.Name, volume)
		case types.VolumeTypeBind:
			d.bind(role, volume, target)
		case types.VolumeTypeTmpfs:
			addEmpty(role, target)
			d.note("%s: the tmpfs at %s is an ordinary folder, so it keeps its files through a crash", role.Name, target)
		default:
			d.note("%s: left out the mount of type %s at %s", role.Name, volume.Type, target)
		}
	}
	for _, config := range s.Configs {
		d.place(role, "config "+config.Source, d.Configs[config.Source], path.Join("/", cmp.Or(config.Target, config.Source)), false)
	}
	for _, secret := range s.Secrets {
		target := cmp.Or(secret.Target, secret.Source)
		if !path.IsAbs(target) {
			target = path.Join("/run/secrets", target)
		}
		d.place(role, "secret "+secret.Source, d.Secrets[secret.Source], target, true)
	}
	return nil
}

// addEmpty makes a folder private, or a volume where it cannot be, as inside another private one.
func addEmpty(role *spec.Role, folder spec.Folder) {
	trial := spec.Server{Service: spec.Service{Private: append(slices.Clone(role.Private), folder)}}
	if trial.Validate() == nil {
		role.Private = trial.Private
	} else {
		role.Volumes = append(role.Volumes, folder)
	}
}

// machineFolders hold the running machine's own state, of which a copy would mean nothing.
var machineFolders = []string{"/dev", "/proc", "/sys", "/run", "/var/run", "/var/lib/docker"}

func (d *drafter) bind(role *spec.Role, volume types.ServiceVolumeConfig, target spec.Folder) {
	source := volume.Source
	info, err := os.Stat(source)
	entries, _ := os.ReadDir(source)
	ofMachine := slices.ContainsFunc(machineFolders, func(dir string) bool { return strings.HasPrefix(source+"/", dir+"/") }) &&
		!strings.HasPrefix(source, d.dir) || err == nil && info.IsDir() && filepath.Dir(filepath.Dir(source)) == filepath.Dir(source)
	switch {
	case ofMachine, err == nil && !info.IsDir() && !info.Mode().IsRegular():
		d.note("%s: left out the mount of the machine's %s", role.Name, source)
	case err != nil || info.IsDir() && len(entries) == 0:
		addEmpty(role, target)
		d.note("%s: %s is missing or empty, so each node gets an empty folder at %s", role.Name, d.relative(source), target)
	default:
		role.Copy = append(role.Copy, spec.Copy{From: d.relative(source), To: target})
		if info.IsDir() && !volume.ReadOnly {
			d.note("%s: each node starts with a copy of %s; if that holds data from earlier, list %s under private instead", role.Name, d.relative(source), target)
		}
	}
}

func (d *drafter) noteSharing(service string, volume types.ServiceVolumeConfig) {
	var users []string
	for _, name := range d.names {
		if slices.ContainsFunc(d.Services[name].Volumes, func(other types.ServiceVolumeConfig) bool { return other.Source == volume.Source }) {
			users = append(users, name)
		}
	}
	if volume.Source != "" && (len(users) > 1 || d.Services[service].replicas() > 1) {
		d.note("left out the sharing of the volume %s: each node of %s has its own", volume.Source, strings.Join(users, ", "))
	}
	declared, _ := d.Rest["volumes"].(mapping)
	if settings, _ := declared[volume.Source].(mapping); len(otherKeys("", settings, "name", "labels", "driver")) > 0 {
		d.note("left out what the volume %s holds and where it lies: each node gets a new one", volume.Source)
	}
}

// place puts a config or a secret at its path.
func (d *drafter) place(role *spec.Role, what string, object fileObject, target string, secret bool) {
	placed := spec.Copy{To: spec.Folder(target)}
	switch {
	case object.File != "" && secret:
		placed.Secret = d.relative(object.File)
	case object.File != "":
		placed.From = d.relative(object.File)
	case object.Environment != "":
		placed.Text = spec.Template(readVariable(object.Environment))
		d.note("the test reads %s from the environment, so set it for each run", object.Environment)
	case object.Content != "":
		placed.Text = d.template(object.Content)
	default:
		d.note("%s: left out the %s, which has no file or content here", role.Name, what)
		return
	}
	role.Copy = append(role.Copy, placed)
}
