package agent

import (
	"bufio"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nemesis/aim"
)

// aim waits for the node to reach a moment. It does not hold the agent's lock
// meanwhile, so that other faults can start and stop on time.
func (a *agent) aim(at nemesis.Aim) aim.Result {
	await, err := a.beginAim(at)
	if err != nil {
		return aim.Result{Miss: err.Error()}
	}
	return await()
}

func (a *agent) beginAim(at nemesis.Aim) (await func() aim.Result, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.node == nil || a.node.life == nil {
		return nil, errors.New("it was not running")
	}
	if self, _ := os.Readlink("/proc/self"); self != strconv.Itoa(os.Getpid()) {
		return nil, errors.New("the host has no /proc of its own")
	}
	request := aim.Request{Aim: at, Own: []string{a.folder.data, a.folder.work}, Others: slices.Concat(a.view.private, a.view.volumes)}
	if skew := a.skew; skew != nil {
		return func() aim.Result { return skew.Aim(request) }, nil
	}
	request.Processes = slices.Collect(maps.Keys(a.tree.members()))
	return startTracer(request)
}

// startTracer starts a tracer as one more member of the tree, so the kill that follows ends it
// too. It does not go through tree.start, whose processes may lack the right to trace.
func startTracer(request aim.Request) (await func() aim.Result, err error) {
	tracer, err := aim.Command(request)
	if err != nil {
		return nil, err
	}
	output, end, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer end.Close()
	tracer.Stdout, tracer.Stderr = end, end
	if err := tracer.Start(); err != nil {
		output.Close()
		return nil, fmt.Errorf("the tracer did not start: %w", err)
	}
	_ = tracer.Process.Release() // the tree reaps it
	return func() aim.Result {
		defer output.Close()
		line, _ := bufio.NewReader(output).ReadString('\n') // Decode explains a missing line
		return aim.Decode(line)
	}, nil
}
