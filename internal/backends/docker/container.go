package docker

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"slices"

	"github.com/containerd/errdefs"
	"github.com/docker/docker/api/types/container"
	"github.com/docker/docker/api/types/mount"
	"github.com/docker/docker/client"
	"github.com/docker/docker/pkg/stdcopy"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/spec"
)

func (r *run) Add(ctx context.Context, node string) (backend.Host, error) {
	r.adding.RLock()
	defer r.adding.RUnlock()
	if r.closed {
		return backend.Host{}, net.ErrClosed
	}
	if err := ctx.Err(); err != nil {
		return backend.Host{}, err
	}
	ctx, cancel := toTheEnd(ctx)
	defer cancel()
	role := r.config.RoleOf(node)
	host := backend.Host{Kind: backend.Container, Dir: dataDir + "/node", Paths: r.images[role].paths, Image: r.images[role].forRole(role)}
	id, err := r.create(ctx, node, role, &host)
	if err != nil {
		return backend.Host{}, fmt.Errorf("cannot make a container for %s: %w", node, err)
	}
	host.Release = func() error {
		ctx, cancel := toTheEnd(ctx)
		defer cancel()
		return removeContainer(ctx, r.engine, id)
	}
	if err := r.start(ctx, id, &host); err != nil {
		return backend.Host{}, errors.Join(fmt.Errorf("cannot start the container of %s: %w", node, err), host.Release())
	}
	return host, nil
}

func (r *run) create(ctx context.Context, node string, role *backend.Role, host *backend.Host) (string, error) {
	config := &container.Config{
		Image: r.images[role].name, Entrypoint: []string{agentPath}, Cmd: []string{backend.AgentCommand},
		User: "0:0", Labels: maps.Clone(r.labels),
		// With StdinOnce the agent's input closes when the controller goes.
		OpenStdin: true, StdinOnce: true, AttachStdin: true, AttachStdout: true, AttachStderr: true,
		Healthcheck: &container.HealthConfig{Test: []string{"NONE"}},
	}
	config.Labels[nodeLabel] = node
	if spec.IsHostName(node) {
		config.Hostname = node
	}
	settings := &container.HostConfig{
		NetworkMode: container.NetworkMode(r.name),
		AutoRemove:  true,
		Init:        new(false),
		// The engine must not keep a copy of the agent's stream.
		LogConfig: container.LogConfig{Type: "none"},
	}
	host.Withheld = r.grantRights(settings, role)
	// A volume gives the node's data a real file system, and not the image's layers.
	folders := slices.Concat([]string{dataDir}, host.Image.Volumes, role.Private)
	slices.Sort(folders)
	for _, folder := range slices.Compact(folders) {
		settings.Mounts = append(settings.Mounts, mount.Mount{Type: mount.TypeVolume, Target: folder, VolumeOptions: &mount.VolumeOptions{Labels: r.labels}})
	}
	created, err := r.engine.ContainerCreate(ctx, config, settings, nil, nil, fmt.Sprint(r.name, "-", r.count.Add(1)))
	return created.ID, err
}

// start attaches first, so that none of the agent's output is missed.
func (r *run) start(ctx context.Context, id string, host *backend.Host) error {
	attached, err := r.engine.ContainerAttach(context.WithoutCancel(ctx), id, container.AttachOptions{Stream: true, Stdin: true, Stdout: true, Stderr: true})
	if err != nil {
		return err
	}
	output, demultiplexed := io.Pipe()
	stderr := new(stdio.Tail)
	drained := make(chan struct{})
	go func() {
		_, err := stdcopy.StdCopy(demultiplexed, stderr, attached.Reader)
		close(drained)
		demultiplexed.CloseWithError(err)
	}()
	host.Stream, host.Stderr = stream{output, attached.Conn}, stderr.String
	if err = r.engine.ContainerStart(ctx, id, container.StartOptions{}); err == nil {
		host.Address, err = r.address(ctx, id)
	}
	if errors.Is(err, errExited) {
		go func() { _, _ = io.Copy(io.Discard, output) }()
		select {
		case <-drained:
		case <-ctx.Done():
		}
		err = fmt.Errorf("%w: %s", err, stderr)
	}
	if err != nil {
		host.Stream.Close()
	}
	return err
}

var errExited = errors.New("the agent exited at once")

func (r *run) address(ctx context.Context, id string) (netip.Addr, error) {
	details, err := r.engine.ContainerInspect(ctx, id)
	switch {
	case errdefs.IsNotFound(err) || err == nil && !details.State.Running:
		return netip.Addr{}, errExited
	case err != nil:
		return netip.Addr{}, err
	case details.NetworkSettings == nil || details.NetworkSettings.Networks[r.name] == nil:
		return netip.Addr{}, errors.New("it is not on the run's network")
	}
	return netip.ParseAddr(details.NetworkSettings.Networks[r.name].IPAddress)
}

type stream struct {
	*io.PipeReader
	io.WriteCloser
}

func (s stream) Close() error { return errors.Join(s.PipeReader.Close(), s.WriteCloser.Close()) }

// removeContainer returns once the container is gone, though the engine may have
// begun to remove it by itself.
func removeContainer(ctx context.Context, engine *client.Client, id string) error {
	err := engine.ContainerRemove(ctx, id, container.RemoveOptions{Force: true, RemoveVolumes: true})
	if errdefs.IsConflict(err) {
		removed, failed := engine.ContainerWait(ctx, id, container.WaitConditionRemoved)
		select {
		case answer := <-removed:
			if answer.Error != nil && answer.Error.Message != "" { // the wait also ends when the removal fails
				return errors.New(answer.Error.Message)
			}
			return nil
		case err = <-failed:
		}
	}
	return unlessGone(err)
}

func unlessGone(err error) error {
	if errdefs.IsNotFound(err) {
		return nil
	}
	return err
}
