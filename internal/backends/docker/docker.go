// Package docker runs each node in a container, on an internal network of the run's own.
//
// A container's first process is always the agent, which starts the node. So a run
// makes an image of its own from each base, which is an image that the test names or
// builds, or nothing. That image has the agent and the test's files on top, and what
// the base says about running it is handed to the node's driver as a backend.Image.
package docker

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/docker/docker/api/types"
	"github.com/docker/docker/api/types/network"
	"github.com/docker/docker/client"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/spec"
)

// requestTimeout bounds a request that must run to its end even after Ctrl-C:
// one that makes or removes something.
const requestTimeout = 2 * time.Minute

type run struct {
	engine   *client.Client
	config   backend.Config
	settings spec.Docker
	name     string // of the network, and the start of each image's and container's
	labels   map[string]string
	images   map[*backend.Role]*runImage
	count    atomic.Int64
	// adding is held for reading while a container is being made, so that Close misses none.
	adding sync.RWMutex
	closed bool
}

// Opener returns the docker backend. The settings may be nil.
func Opener(settings *spec.Docker) backend.Opener {
	return func(ctx context.Context, config backend.Config) (backend.Backend, error) {
		engine, version, err := connect(ctx)
		if err != nil {
			return nil, err
		}
		if len(config.Roles) == 0 {
			only := &backend.Role{Uploads: config.Uploads}
			config.Roles, config.RoleOf = []*backend.Role{only}, func(string) *backend.Role { return only }
		}
		r := &run{engine: engine, config: config, name: "faultline-" + config.RunID, labels: labelsFor(config.RunID)}
		if settings != nil {
			r.settings = *settings
		}
		if err = r.makeImages(ctx, version.Arch); err == nil {
			err = r.createNetwork(ctx)
		}
		if err != nil {
			return nil, errors.Join(err, r.Close())
		}
		return r, nil
	}
}

// Version returns the engine's version, or says why it cannot be used and how to mend that.
func Version(ctx context.Context) (string, error) {
	engine, version, err := connect(ctx)
	if err != nil {
		return "", err
	}
	defer engine.Close()
	return fmt.Sprintf("Docker %s, API %s, %s/%s", version.Version, engine.ClientVersion(), version.Os, version.Arch), nil
}

// ErrUnreachable means that no Docker engine answered.
var ErrUnreachable = errors.New("cannot reach Docker")

func connect(ctx context.Context) (*client.Client, types.Version, error) {
	var version types.Version
	engine, advice, err := newClient()
	if err != nil {
		return nil, version, err
	}
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	version, err = engine.ServerVersion(ctx)
	switch {
	case errors.Is(err, os.ErrPermission):
		err = fmt.Errorf("%w at %s: permission denied; join the group docker (sudo usermod -aG docker $USER) and log in again",
			ErrUnreachable, engine.DaemonHost())
	case err != nil:
		err = fmt.Errorf("%w at %s; %s (%w)", ErrUnreachable, engine.DaemonHost(), advice, err)
	case version.Os != "linux":
		err = fmt.Errorf("this Docker runs %s containers; switch it to Linux containers", version.Os)
	}
	if err != nil {
		engine.Close()
		return nil, version, err
	}
	return engine, version, nil
}

// toTheEnd returns a context for a request that must not be given up half way,
// since the engine would finish it and nobody would remove what it made.
func toTheEnd(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), requestTimeout)
}

func (r *run) createNetwork(ctx context.Context) error {
	ctx, cancel := toTheEnd(ctx)
	defer cancel()
	if _, err := r.engine.NetworkCreate(ctx, r.name, network.CreateOptions{Driver: "bridge", Internal: true, Labels: r.labels}); err != nil {
		return fmt.Errorf("cannot make a Docker network (if dead runs hold them all, run faultline clean): %w", err)
	}
	return nil
}

func (r *run) Close() error {
	r.adding.Lock()
	defer r.adding.Unlock()
	if r.closed {
		return nil
	}
	r.closed = true
	defer r.engine.Close()
	ctx, cancel := toTheEnd(context.Background())
	defer cancel()
	objects, err := list(ctx, r.engine, runLabel+"="+r.config.RunID)
	if err == nil {
		err = removeAll(ctx, objects)
	}
	if err != nil {
		return fmt.Errorf("cannot remove the run from Docker; try faultline clean: %w", err)
	}
	return nil
}
