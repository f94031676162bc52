package docker

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/containerd/errdefs"
	"github.com/docker/docker/api/types/container"
	"github.com/docker/docker/api/types/image"
	"github.com/docker/docker/pkg/jsonmessage"
	"github.com/dustin/go-humanize"

	"github.com/faultline/faultline/internal/backends/deploy"
)

// Where things are in a container.
const (
	agentPath   = "/faultline/bin/faultline"
	agentLibs   = "/.f"
	uploadsDir  = "/faultline/files"
	dataDir     = "/faultline/data"
	defaultPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
)

// buildImage makes the run's image: the agent and the uploads, on top of the
// user's image or of nothing.
func (r *run) buildImage(ctx context.Context, arch string) error {
	agent, err := deploy.Agent(string(r.settings.Agent), r.config.Executable, arch)
	if err != nil {
		return err
	}
	contents, err := newLayer(agent)
	if err != nil {
		return err
	}
	if r.settings.Image == "" {
		return r.buildFromNothing(ctx, contents)
	}
	return r.buildOnImage(ctx, contents)
}

// addUploads adds the test's files, but not a command that the image has.
func (r *run) addUploads(contents *layer, imageHas func(command string) bool) error {
	r.paths = map[string]string{}
	for _, upload := range r.config.Uploads {
		switch {
		case upload.Command != "" && imageHas(upload.Command):
		case upload.Path == "":
			return fmt.Errorf("the program %s is neither in the image nor on this machine's PATH", upload.Command)
		case upload.Path == r.config.Executable:
			r.paths[upload.Path] = agentPath
		default:
			r.paths[upload.Path] = path.Join(uploadsDir, filepath.Base(upload.Path))
			if err := contents.addUpload(upload.Path, r.paths[upload.Path]); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *run) buildFromNothing(ctx context.Context, contents *layer) error {
	if err := r.addUploads(contents, func(string) bool { return false }); err != nil {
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
	answer, err := r.engine.ImageImport(ctx, image.ImportSource{Source: archive, SourceName: "-"}, r.name, image.ImportOptions{Changes: changes})
	if err == nil {
		err = follow(answer, func(jsonmessage.JSONMessage) {})
	}
	if err != nil {
		return fmt.Errorf("cannot build an image: %w", err)
	}
	return nil
}

func (r *run) buildOnImage(ctx context.Context, contents *layer) error {
	base, err := r.fetch(ctx, r.settings.Image)
	if err != nil {
		return err
	}
	ctx, cancel := toTheEnd(ctx)
	defer cancel()
	config := &container.Config{Image: base.ID, Entrypoint: []string{agentPath}, Labels: r.labels}
	draft, err := r.engine.ContainerCreate(ctx, config, &container.HostConfig{NetworkMode: "none"}, nil, nil, r.name+"-draft")
	if err != nil {
		return fmt.Errorf("cannot make a container from %s: %w", r.settings.Image, err)
	}
	err = r.addUploads(contents, func(command string) bool {
		return slices.ContainsFunc(searchPath(base), func(dir string) bool {
			_, err := r.engine.ContainerStatPath(ctx, draft.ID, path.Join(dir, command))
			return err == nil
		})
	})
	if err != nil {
		return err
	}
	archive := contents.archive()
	defer archive.Close()
	if err = r.engine.CopyToContainer(ctx, draft.ID, "/", archive, container.CopyToContainerOptions{}); err == nil {
		_, err = r.engine.ContainerCommit(ctx, draft.ID, container.CommitOptions{Reference: r.name, Config: config})
	}
	if err != nil {
		return fmt.Errorf("cannot add the uploads to %s: %w", r.settings.Image, err)
	}
	return removeContainer(ctx, r.engine, draft.ID)
}

func searchPath(details image.InspectResponse) []string {
	var dirs string
	if details.Config != nil {
		for _, variable := range details.Config.Env {
			if value, found := strings.CutPrefix(variable, "PATH="); found {
				dirs = value
			}
		}
	}
	return strings.Split(cmp.Or(dirs, defaultPath), ":")
}

// fetch pulls an image, unless the engine has it.
func (r *run) fetch(ctx context.Context, name string) (image.InspectResponse, error) {
	details, err := r.engine.ImageInspect(ctx, name)
	if errdefs.IsNotFound(err) {
		r.config.Say("pulling " + name)
		var answer io.ReadCloser
		if answer, err = r.engine.ImagePull(ctx, name, image.PullOptions{}); err == nil {
			err = follow(answer, r.pullProgress(name))
		}
		if err != nil {
			return details, fmt.Errorf("cannot pull %s (if it needs a login, use docker pull first): %w", name, err)
		}
		details, err = r.engine.ImageInspect(ctx, name)
	}
	if err != nil {
		return details, fmt.Errorf("cannot use the image %s: %w", name, err)
	}
	return details, nil
}

func (r *run) pullProgress(name string) func(jsonmessage.JSONMessage) {
	layers := map[string]jsonmessage.JSONProgress{}
	var said time.Time
	return func(message jsonmessage.JSONMessage) {
		if message.Status != "Downloading" || message.Progress == nil {
			return
		}
		layers[message.ID] = *message.Progress
		if time.Since(said) < 2*time.Second {
			return
		}
		said = time.Now()
		var current, total int64
		for _, progress := range layers {
			current, total = current+progress.Current, total+max(progress.Total, progress.Current)
		}
		r.config.Say(fmt.Sprintf("pulling %s: %s of %s", name, humanize.Bytes(uint64(current)), humanize.Bytes(uint64(total))))
	}
}

// follow reads a stream of progress to its end. The engine has already answered
// 200 when it begins, and reports a failure inside it.
func follow(answer io.ReadCloser, progress func(jsonmessage.JSONMessage)) error {
	defer answer.Close()
	for decoder := json.NewDecoder(answer); ; {
		var message jsonmessage.JSONMessage
		switch err := decoder.Decode(&message); {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case message.Error != nil:
			return message.Error
		}
		progress(message)
	}
}
