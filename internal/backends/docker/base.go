package docker

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/containerd/errdefs"
	"github.com/docker/docker/api/types/container"
	"github.com/docker/docker/api/types/image"
	"github.com/docker/docker/pkg/jsonmessage"
	"github.com/dustin/go-humanize"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/stdio"
)

// builtSuffix ends the name of a base that the run has built from a Dockerfile.
const builtSuffix = "-base"

// build runs the docker command. The engine's API offers only the old builder, which
// refuses many of today's Dockerfiles, and knows neither .dockerignore nor the user's logins.
func (r *run) build(ctx context.Context, build *backend.Build, name string) error {
	cmd := exec.CommandContext(ctx, "docker", "build", "--force-rm", "--tag", name)
	if cmd.Err != nil {
		return fmt.Errorf("building %s needs the docker command on PATH; install it, or build the image elsewhere and name it under image", build.Context)
	}
	if build.Text != "" {
		cmd.Args, cmd.Stdin = append(cmd.Args, "--file=-"), strings.NewReader(build.Text)
	} else if file := build.Dockerfile; file != "" {
		if !filepath.IsAbs(file) {
			file = filepath.Join(build.Context, file)
		}
		cmd.Args = append(cmd.Args, "--file="+file)
	}
	if build.Target != "" {
		cmd.Args = append(cmd.Args, "--target="+build.Target)
	}
	for _, arg := range slices.Sorted(maps.Keys(build.Args)) {
		cmd.Args = append(cmd.Args, "--build-arg="+arg+"="+build.Args[arg])
	}
	for _, label := range slices.Sorted(maps.Keys(r.labels)) {
		cmd.Args = append(cmd.Args, "--label="+label+"="+r.labels[label])
	}
	var output stdio.Tail
	cmd.Args, cmd.Stdout, cmd.Stderr = append(cmd.Args, "--", build.Context), &output, &output
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(os.Interrupt) }, 5*time.Second
	what := build.Context
	if build.Dockerfile != "" {
		what += " with " + build.Dockerfile
	}
	r.config.Say("building " + what)
	if err := cmd.Run(); err != nil {
		return cmp.Or(context.Cause(ctx), fmt.Errorf("cannot build %s; docker build ended with:\n%s", what, &output))
	}
	return nil
}

// describe returns what an image says about running it.
func describe(details image.InspectResponse) backend.Image {
	config := details.Config
	if config == nil {
		return backend.Image{}
	}
	described := backend.Image{
		Entrypoint: config.Entrypoint, Command: config.Cmd, User: config.User, WorkDir: config.WorkingDir,
		Volumes: slices.Sorted(maps.Keys(config.Volumes)), SetsHome: variable(details, "HOME") != "",
	}
	if check := config.Healthcheck; check != nil && len(check.Test) > 1 {
		described.HealthCheck, described.HealthyWithin = check.Test[1:], healthyWithin(check)
		if shell := config.Shell; check.Test[0] == "CMD-SHELL" {
			if len(shell) == 0 {
				shell = []string{"/bin/sh", "-c"}
			}
			described.HealthCheck = slices.Concat(shell, check.Test[1:])
		}
	}
	return described
}

// healthyWithin returns when Docker would give up on a container whose checks all fail at once.
func healthyWithin(check *container.HealthConfig) time.Duration {
	const usualRetries, usualInterval = 3, 30 * time.Second
	return check.StartPeriod + time.Duration(cmp.Or(check.Retries, usualRetries))*cmp.Or(check.Interval, usualInterval)
}

// variable returns the value of one of an image's environment variables, or "".
func variable(details image.InspectResponse, name string) (value string) {
	if details.Config != nil {
		for _, assignment := range details.Config.Env {
			if given, found := strings.CutPrefix(assignment, name+"="); found {
				value = given
			}
		}
	}
	return value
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
