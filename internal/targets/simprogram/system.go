// Package simprogram runs a user's program as a node of the simulator: in wall
// time, or in virtual time if it speaks lockstep or runs on a Machine.
package simprogram

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/wire"
	"github.com/faultline/faultline/nodes"
)

// Config describes the program. Its paths are absolute.
type Config struct {
	Bin              string
	Args, Files      []string
	Stream, Lockstep bool
	Workload         string
	Services         cluster.Services
	// Log and Watch may be nil. Watch sees each line that a node sends or receives.
	Log   cluster.Log
	Watch func(sent bool, line []byte)
	// Machine, if set, runs the processes. It is the simulator's World.
	Machine Machine
}

// System starts the program's processes for one run.
type System struct {
	Config
	ctx   context.Context
	dir   string
	began time.Time
	// homes holds the folder of each node that has ever started.
	homes map[string]string
	told  map[stdio.ProblemKind]bool
	// calls belongs to all the nodes, since any of them may answer a client.
	calls stdio.Calls
}

// New returns a system, which must be closed after the simulator.
func New(ctx context.Context, config Config) (*System, error) {
	var dir string
	var err error
	began := time.Now()
	if config.Machine != nil {
		dir, began = config.Machine.Dir(), config.Machine.Epoch()
	} else {
		dir, err = os.MkdirTemp("", "faultline-sim-")
	}
	if config.Log == nil {
		config.Log = func(string, time.Duration, string) {}
	}
	if config.Watch == nil {
		config.Watch = func(bool, []byte) {}
	}
	return &System{
		Config: config, calls: stdio.Calls{Dialect: wire.Dialect(config.Workload)},
		ctx: ctx, dir: dir, began: began, homes: map[string]string{}, told: map[stdio.ProblemKind]bool{},
	}, err
}

// Nodes returns the system as the simulator takes it.
func (s *System) Nodes() nodes.System {
	return nodes.System{Stream: s.Stream, New: func(config nodes.Config) nodes.Node { return &node{system: s, config: config} }}
}

// Close removes the nodes' folders.
func (s *System) Close() error { return os.RemoveAll(s.dir) }

// home returns a node's working folder, with its data folder and the test's files in it.
func (s *System) home(node string) (dir string, first bool, err error) {
	if dir, known := s.homes[node]; known {
		return dir, false, nil
	}
	dir = filepath.Join(s.dir, strconv.Itoa(len(s.homes)+1))
	s.homes[node] = dir
	err = os.MkdirAll(dataDir(dir), 0o755)
	for _, file := range s.Files {
		err = errors.Join(err, place(file, filepath.Join(dir, filepath.Base(file))))
	}
	return dir, true, err
}

func dataDir(home string) string { return filepath.Join(home, "faultline-data") }

// place copies a file where it may not link to it, as on Windows.
func place(file, at string) error {
	if os.Symlink(file, at) == nil {
		return nil
	}
	data, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	return os.WriteFile(at, data, 0o755)
}
