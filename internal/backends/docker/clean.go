package docker

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/docker/docker/api/types/container"
	"github.com/docker/docker/api/types/filters"
	"github.com/docker/docker/api/types/image"
	"github.com/docker/docker/api/types/network"
	"github.com/docker/docker/api/types/volume"
	"github.com/docker/docker/client"
	"golang.org/x/sync/errgroup"
)

// The labels on all that a run makes.
const (
	runLabel     = "faultline.run"
	machineLabel = "faultline.machine" // where the controller runs
	pidLabel     = "faultline.pid"     // its process
	startLabel   = "faultline.start"   // when, in Unix seconds
	nodeLabel    = "faultline.node"    // only on containers
)

// setUpTime is the longest that a live run may have no container running.
const setUpTime = 15 * time.Minute

func labelsFor(runID string) map[string]string {
	return map[string]string{
		runLabel: runID, machineLabel: machine(),
		pidLabel: strconv.Itoa(os.Getpid()), startLabel: strconv.FormatInt(time.Now().Unix(), 10),
	}
}

// machine names the place within which this process's id means something.
func machine() string {
	name, _ := os.Hostname()
	namespace, _ := os.Readlink("/proc/self/ns/pid")
	return name + "/" + namespace
}

// A kind of object. They are removed in this order, since each may use the later ones.
type kind string

var kinds = []kind{"container", "volume", "network", "image", "base"}

type object struct {
	kind    kind
	labels  map[string]string
	running bool
	remove  func(context.Context) error
}

func list(ctx context.Context, engine *client.Client, label string) ([]object, error) {
	labelled := filters.NewArgs(filters.Arg("label", label))
	containers, containersErr := engine.ContainerList(ctx, container.ListOptions{All: true, Filters: labelled})
	volumes, volumesErr := engine.VolumeList(ctx, volume.ListOptions{Filters: labelled})
	networks, networksErr := engine.NetworkList(ctx, network.ListOptions{Filters: labelled})
	images, imagesErr := engine.ImageList(ctx, image.ListOptions{Filters: labelled})
	var objects []object
	for _, c := range containers {
		objects = append(objects, object{"container", c.Labels, c.State == container.StateRunning,
			func(ctx context.Context) error { return removeContainer(ctx, engine, c.ID) }})
	}
	for _, v := range volumes.Volumes {
		objects = append(objects, object{"volume", v.Labels, false, func(ctx context.Context) error { return engine.VolumeRemove(ctx, v.Name, false) }})
	}
	for _, n := range networks {
		objects = append(objects, object{"network", n.Labels, false, func(ctx context.Context) error { return engine.NetworkRemove(ctx, n.ID) }})
	}
	for _, i := range images {
		// An image that someone committed from a node has the labels too, but not the name.
		for _, name := range i.RepoTags {
			if !strings.HasPrefix(name, "faultline-"+i.Labels[runLabel]) {
				continue
			}
			// Only a base that the run built takes the unnamed images beneath it along.
			k, built := kind("image"), strings.HasSuffix(name, builtSuffix+":latest")
			if built {
				k = "base"
			}
			objects = append(objects, object{k, i.Labels, false, func(ctx context.Context) error {
				_, err := engine.ImageRemove(ctx, name, image.RemoveOptions{PruneChildren: built})
				return err
			}})
		}
	}
	return objects, errors.Join(containersErr, volumesErr, networksErr, imagesErr)
}

func removeAll(ctx context.Context, objects []object) (err error) {
	for _, k := range kinds {
		var group errgroup.Group
		group.SetLimit(16)
		for _, o := range objects {
			if o.kind == k {
				group.Go(func() error { return unlessGone(o.remove(ctx)) })
			}
		}
		err = errors.Join(err, group.Wait())
	}
	return err
}

// Clean removes what dead runs left in Docker, and returns a line about each run
// that it finds. With dryRun it only looks.
func Clean(ctx context.Context, dryRun bool) ([]string, error) { return clean(ctx, runLabel, dryRun) }

func clean(ctx context.Context, label string, dryRun bool) (lines []string, err error) {
	engine, _, err := connect(ctx)
	if err != nil {
		return nil, err
	}
	defer engine.Close()
	objects, err := list(ctx, engine, label)
	if err != nil {
		return nil, err
	}
	runs := map[string][]object{}
	for _, o := range objects {
		runs[o.labels[runLabel]] = append(runs[o.labels[runLabel]], o)
	}
	for _, id := range slices.Sorted(maps.Keys(runs)) {
		switch objects := runs[id]; {
		case !dead(objects):
			lines = append(lines, fmt.Sprintf("docker: left run %s alone, since it may be alive", id))
		case dryRun:
			lines = append(lines, fmt.Sprintf("docker: would remove run %s: %s", id, count(objects)))
		default:
			if failure := removeAll(ctx, objects); failure != nil {
				err = errors.Join(err, fmt.Errorf("cannot remove run %s: %w", id, failure))
			} else {
				lines = append(lines, fmt.Sprintf("docker: removed run %s: %s", id, count(objects)))
			}
		}
	}
	return lines, err
}

// dead reports whether a run's controller is gone. Of one on another machine, the
// only sign is that no agent has stayed.
func dead(objects []object) bool {
	labels := objects[0].labels
	if pid, err := strconv.Atoi(labels[pidLabel]); err == nil && labels[machineLabel] == machine() && !alive(pid) {
		return true
	}
	start, err := strconv.ParseInt(labels[startLabel], 10, 64)
	return err == nil && time.Since(time.Unix(start, 0)) > setUpTime &&
		!slices.ContainsFunc(objects, func(o object) bool { return o.running })
}

func alive(pid int) bool {
	process, err := os.FindProcess(pid)
	if err != nil {
		return false
	}
	defer func() { _ = process.Release() }()
	// A zombie still takes signals.
	if stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid)); err == nil && bytes.HasPrefix(stat[bytes.LastIndexByte(stat, ')')+1:], []byte(" Z")) {
		return false
	}
	return !errors.Is(process.Signal(syscall.Signal(0)), os.ErrProcessDone)
}

func count(objects []object) string {
	counts := map[kind]int{}
	for _, o := range objects {
		counts[o.kind]++
	}
	return fmt.Sprintf("containers %d, volumes %d, networks %d, images %d", counts["container"], counts["volume"], counts["network"], counts["image"]+counts["base"])
}
