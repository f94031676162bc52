package docker

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/containerd/errdefs"
	"github.com/docker/docker/api/types/container"
	"github.com/docker/docker/api/types/mount"
	"github.com/docker/docker/client"
	"github.com/docker/docker/pkg/stdcopy"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/stdio"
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
	id, err := r.create(ctx, node)
	if err != nil {
		return backend.Host{}, fmt.Errorf("cannot make a container for %s: %w", node, err)
	}
	host := backend.Host{Kind: backend.Container, Dir: dataDir + "/node", Paths: r.paths, Release: func() error {
		ctx, cancel := toTheEnd(ctx)
		defer cancel()
		return removeContainer(ctx, r.engine, id)
	}}
	if err := r.start(ctx, id, &host); err != nil {
		return backend.Host{}, errors.Join(fmt.Errorf("cannot start the container of %s: %w", node, err), host.Release())
	}
	return host, nil
}

var validHostname = regexp.MustCompile(`^[a-zA-Z0-9][a-zA-Z0-9-]{0,62}$`)

func (r *run) create(ctx context.Context, node string) (string, error) {
	config := &container.Config{
		Image: r.name, Entrypoint: []string{agentPath}, Cmd: []string{backend.AgentCommand},
		User: "0:0", Labels: maps.Clone(r.labels),
		// With StdinOnce the agent's input closes when the controller goes.
		OpenStdin: true, StdinOnce: true, AttachStdin: true, AttachStdout: true, AttachStderr: true,
		Healthcheck: &container.HealthConfig{Test: []string{"NONE"}},
	}
	config.Labels[nodeLabel] = node
	if validHostname.MatchString(node) {
		config.Hostname = node
	}
	host := &container.HostConfig{
		NetworkMode: container.NetworkMode(r.name),
		AutoRemove:  true,
		Init:        new(false),
		CapDrop:     []string{"ALL"},
		CapAdd:      capabilities(r.settings.Capabilities),
		SecurityOpt: []string{"no-new-privileges"},
		// The engine must not keep a copy of the agent's stream.
		LogConfig: container.LogConfig{Type: "none"},
		// A volume gives the node's data a real file system, and not the image's layers.
		Mounts: []mount.Mount{{Type: mount.TypeVolume, Target: dataDir, VolumeOptions: &mount.VolumeOptions{Labels: r.labels}}},
	}
	created, err := r.engine.ContainerCreate(ctx, config, host, nil, nil, fmt.Sprint(r.name, "-", r.count.Add(1)))
	return created.ID, err
}

// capabilities returns what the agent needs, with what the test asks for.
func capabilities(asked []string) []string {
	all := []string{"NET_ADMIN", "NET_RAW"}
	for _, name := range asked {
		all = append(all, strings.TrimPrefix(strings.ToUpper(name), "CAP_"))
	}
	if slices.Contains(all, "SETUID") {
		// The agent must still signal, trace and clean up after a node that becomes another user.
		all = append(all, "KILL", "SYS_PTRACE", "DAC_OVERRIDE", "FOWNER")
	}
	slices.Sort(all)
	return slices.Compact(all)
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
