package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/faultline/faultline/internal/backends/diagnosis"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/targets/clients"
)

const readyPause = 50 * time.Millisecond

// A milestone is reached once a number of nodes have arrived at it.
type milestone struct {
	missing atomic.Int64
	reached chan struct{}
}

func newMilestone(nodes int) *milestone {
	m := &milestone{reached: make(chan struct{})}
	m.missing.Store(int64(nodes))
	return m
}

func (m *milestone) arrive() {
	if m.missing.Add(-1) == 0 {
		close(m.reached)
	}
}

// awaitOtherRoles needs no time limit: a role that is never ready fails the start, which ends ctx.
func (d *driver) awaitOtherRoles(ctx context.Context) error {
	for _, other := range d.roles {
		awaited := other.started
		if slices.Contains(d.role.After, other.Name) {
			awaited = other.ready
		} else if !slices.Contains(d.role.AfterStart, other.Name) {
			continue
		}
		select {
		case <-awaited.reached:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}

func (d *driver) readyTimeout() time.Duration {
	usual := spec.DefaultReadyTimeout
	if image := d.node.Host.Image; image != nil && d.role.RunsImage() {
		usual = max(usual, image.HealthyWithin)
	}
	return cmp.Or(d.role.ReadyTimeout.D(), usual)
}

func (d *driver) awaitReady(ctx context.Context) error {
	timeout := d.readyTimeout()
	waiting, cancel := context.WithTimeoutCause(ctx, timeout, errors.New("the check never finished"))
	defer cancel()
	arrive := sync.OnceFunc(d.role.ready.arrive)
	_, hasCheck := d.first.commands["ready"]
	var why error
	for pause := readyPause; why == nil || waiting.Err() == nil; pause = min(pause+readyPause/2, 5*readyPause) {
		err := d.checkHost(waiting)
		if err == nil {
			// Where the test has a check of its own, that is enough for the roles that
			// wait. The client may need them: a store's primary may await its replicas.
			if hasCheck || len(d.role.Ports) > 0 {
				arrive()
			}
			err = d.checkClient(waiting)
		}
		if err == nil {
			arrive()
			return nil
		}
		if _, mistake := errors.AsType[clients.Mistake](err); mistake {
			return err
		}
		if waiting.Err() == nil || why == nil { // the last check was cut short, so an earlier one says more
			why = err
		}
		sleep(waiting, pause)
	}
	return errors.New(diagnosis.Read(d.node.Agent.RecentLog(ctx)).Explain(fmt.Sprintf("it was not ready within %v: %v", timeout, why)))
}

// sleep reports false if ctx ended first.
func sleep(ctx context.Context, duration time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(duration):
		return true
	}
}

// Probe implements hosted.Prober.
func (d *driver) Probe(ctx context.Context) error {
	if d.role.Job {
		return nil
	}
	err := d.checkHost(ctx)
	if err == nil {
		err = d.checkClient(ctx)
	}
	if err != nil {
		return errors.New(inOneLine(err))
	}
	return nil
}

// checkHost tries the role's ports, and its ready command or the image's health check.
func (d *driver) checkHost(ctx context.Context) error {
	for _, port := range d.role.Ports {
		conn, err := d.node.Agent.Dial(ctx, netip.AddrPortFrom(d.node.Host.Address, uint16(port)).String())
		if err != nil {
			return explainRefusal(err)
		}
		conn.Close()
	}
	if ready, given := d.script().commands["ready"]; given {
		_, err := d.node.Agent.Run(ctx, ready)
		return err
	}
	return nil
}

func (d *driver) checkClient(ctx context.Context) error {
	if d.clients == nil {
		return nil
	}
	err := d.clients.Probe(ctx)
	if err != nil && len(d.roles) > 1 {
		return fmt.Errorf("%w; if the role %s is not for clients, give it `clients: false`", explainRefusal(err), d.role.Name)
	}
	return explainRefusal(err)
}

func explainRefusal(err error) error {
	if err != nil && strings.Contains(err.Error(), "connection refused") {
		return fmt.Errorf("%w (the server must listen on {{address}} or on every address)", err)
	}
	return err
}
