package docker

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"path"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/docker/docker/api/types/container"
	"github.com/docker/docker/api/types/image"
	"github.com/docker/docker/pkg/jsonmessage"
	"golang.org/x/sync/errgroup"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/deploy"
)

// Where things are in a container.
const (
	agentPath   = "/faultline/bin/faultline"
	agentLibs   = "/.f"
	uploadsDir  = "/faultline/files"
	copiesDir   = "/faultline/copies"
	dataDir     = "/faultline/data"
	defaultPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
)

const imagesAtOnce = 4

// A runImage is an image that the run makes for all the roles that have one base.
type runImage struct {
	name string
	// The base is an image's name, or else a build, or else nothing.
	base  string
	build *backend.Build
	roles []*backend.Role

	// described is what the base says about running it.
	described backend.Image
	// paths and copies say where the roles' uploads and copies are, by their paths on the controller.
	paths, copies map[string]string
}

func (r *run) makeImages(ctx context.Context, arch string) error {
	agent, err := deploy.Agent(string(r.settings.Agent), r.config.Executable, arch)
	if err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(imagesAtOnce)
	for _, made := range r.planImages() {
		group.Go(func() error {
			contents, err := newLayer(agent)
			switch {
			case err != nil:
				return err
			case made.base == "" && made.build == nil:
				return r.makeFromNothing(ctx, made, contents)
			}
			return r.makeOnBase(ctx, made, contents)
		})
	}
	return group.Wait()
}

// planImages groups the roles by their bases.
func (r *run) planImages() (all []*runImage) {
	r.images = map[*backend.Role]*runImage{}
	for _, role := range r.config.Roles {
		wanted := &runImage{name: r.name, build: role.Build, paths: map[string]string{}, copies: map[string]string{}}
		if role.Build == nil {
			wanted.base = cmp.Or(role.Image, r.settings.Image)
		}
		i := slices.IndexFunc(all, func(other *runImage) bool {
			return other.base == wanted.base && reflect.DeepEqual(other.build, wanted.build)
		})
		if i < 0 {
			if i, all = len(all), append(all, wanted); i > 0 {
				wanted.name += fmt.Sprint("-", i+1)
			}
		}
		all[i].roles, r.images[role] = append(all[i].roles, role), all[i]
	}
	return all
}

// fill adds what the roles need to the layer, less the commands and folders that the base has.
func (made *runImage) fill(contents *layer, executable, searchPath string, baseHas func(path string) bool) error {
	hasCommand := func(name string) bool {
		return slices.ContainsFunc(strings.Split(searchPath, ":"), func(dir string) bool { return baseHas(path.Join(dir, name)) })
	}
	for _, role := range made.roles {
		for _, upload := range role.Uploads {
			if made.paths[upload.Path] != "" || upload.Command != "" && hasCommand(upload.Command) {
				continue
			}
			if err := made.addUpload(contents, upload, executable); err != nil {
				return err
			}
		}
		for _, c := range role.Copies {
			if made.copies[c.From] != "" {
				continue
			}
			made.copies[c.From] = fmt.Sprint(copiesDir, "/", len(made.copies)+1)
			if err := contents.addCopy(c.From, made.copies[c.From]); err != nil {
				return err
			}
		}
		for _, folder := range role.Private {
			if !baseHas(folder) { // Docker would make it for root alone
				contents.entries[folder] = entry{mode: fs.ModeDir | 0o777}
			}
		}
	}
	return nil
}

func (made *runImage) addUpload(contents *layer, upload backend.Upload, executable string) error {
	switch upload.Path {
	case "":
		return fmt.Errorf("the program %s is neither in the image nor on this machine's PATH", upload.Command)
	case executable:
		made.paths[upload.Path] = agentPath
		return nil
	}
	made.paths[upload.Path] = path.Join(uploadsDir, filepath.Base(upload.Path))
	return contents.addUpload(upload.Path, made.paths[upload.Path])
}

func (r *run) makeFromNothing(ctx context.Context, made *runImage, contents *layer) error {
	if err := made.fill(contents, r.config.Executable, "", func(string) bool { return false }); err != nil {
		return err
	}
	libraryDirs, err := contents.addSystem()
	if err != nil {
		return err
	}
	changes := []string{"ENV PATH=" + defaultPath}
	if len(libraryDirs) > 0 {
		changes = append(changes, fmt.Sprintf("ENV LD_LIBRARY_PATH=%q", strings.Join(libraryDirs, ":")))
	}
	for key, value := range r.labels {
		changes = append(changes, fmt.Sprintf("LABEL %s=%q", key, value))
	}
	ctx, cancel := toTheEnd(ctx)
	defer cancel()
	archive := contents.archive()
	defer archive.Close()
	answer, err := r.engine.ImageImport(ctx, image.ImportSource{Source: archive, SourceName: "-"}, made.name, image.ImportOptions{Changes: changes})
	if err == nil {
		err = follow(answer, func(jsonmessage.JSONMessage) {})
	}
	if err != nil {
		return fmt.Errorf("cannot build an image: %w", err)
	}
	return nil
}

func (r *run) makeOnBase(ctx context.Context, made *runImage, contents *layer) error {
	if made.build != nil {
		made.base = made.name + builtSuffix
		if err := r.build(ctx, made.build, made.base); err != nil {
			return err
		}
	}
	base, err := r.fetch(ctx, made.base)
	if err != nil {
		return err
	}
	made.described = describe(base)
	ctx, cancel := toTheEnd(ctx)
	defer cancel()
	config := &container.Config{Image: base.ID, Entrypoint: []string{agentPath}, Labels: r.labels}
	draft, err := r.engine.ContainerCreate(ctx, config, &container.HostConfig{NetworkMode: "none"}, nil, nil, made.name+"-draft")
	if err != nil {
		return fmt.Errorf("cannot make a container from %s: %w", made.base, err)
	}
	err = made.fill(contents, r.config.Executable, cmp.Or(variable(base, "PATH"), defaultPath), func(path string) bool {
		_, err := r.engine.ContainerStatPath(ctx, draft.ID, path)
		return err == nil
	})
	if err != nil {
		return err
	}
	archive := contents.archive()
	defer archive.Close()
	if err = r.engine.CopyToContainer(ctx, draft.ID, "/", archive, container.CopyToContainerOptions{}); err == nil {
		_, err = r.engine.ContainerCommit(ctx, draft.ID, container.CommitOptions{Reference: made.name, Config: config})
	}
	if err != nil {
		return fmt.Errorf("cannot add the uploads to %s: %w", made.base, err)
	}
	return removeContainer(ctx, r.engine, draft.ID)
}

// forRole returns what a role's driver and agent need to know of the image.
func (made *runImage) forRole(role *backend.Role) *backend.Image {
	described := made.described
	described.Volumes = slices.Concat(described.Volumes, role.Volumes)
	for i, folder := range described.Volumes {
		described.Volumes[i] = path.Join("/", folder)
	}
	slices.Sort(described.Volumes)
	described.Volumes = slices.Compact(described.Volumes)
	for _, c := range role.Copies {
		described.Copies = append(described.Copies, backend.Copy{From: made.copies[c.From], To: c.To})
	}
	return &described
}
