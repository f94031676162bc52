package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/random"
)

const (
	// midSendWait is how long a crash waits for the node to broadcast.
	midSendWait     = 500 * time.Millisecond
	maxSendsSurvive = 8
)

// host is a node's machine, which outlives its crashes.
type host struct {
	name    string
	key     random.Key
	members []string
	founder bool
	disk    *disk
	links   map[string]*link
	inbound link

	life    *life // nil while the node is down
	lives   int
	paused  bool
	backlog []*step

	clock    nemesis.Clock
	clockSet time.Duration

	// doom, if set, is a crash that waits for the node's send number doomedSend, or for its life's ambush.
	doom       func()
	doomedSend int
}

func (s *Sim) addHost(name string, members []string, founder bool) *host {
	h := &host{
		name: name, key: s.key.Named(name), members: members, founder: founder,
		disk: newDisk(), links: map[string]*link{},
	}
	s.hosts, s.byName[name] = append(s.hosts, h), h
	return h
}

// Apply implements cluster.Cluster.
func (s *Sim) Apply(change cluster.Change) {
	waiting, applied := 1, cluster.Event{Kind: cluster.Applied, ID: change.ID}
	account, hits := nemesis.Account{}, map[string]string{}
	done := func() {
		if waiting--; waiting == 0 {
			applied.Value, applied.Text = account.Value(), cmp.Or(applied.Text, describeHits(change.Nodes, hits))
			s.emit(applied)
		}
	}
	if change.Action == cluster.SetNetwork {
		applied.Traffic = s.takeTraffic()
		s.setNetwork(change.Network)
	}
	if custom, is := change.Effect.(nemesis.Custom); is {
		applied.Text = s.performCustom(change, custom)
	}
	for _, name := range change.Nodes {
		h := s.byName[name]
		if change.Action == cluster.Add {
			h = s.addHost(name, append(s.running(), name), false)
		}
		if h == nil {
			continue
		}
		waiting++
		finish := func() {
			s.affectDisk(h, change.Effect, account)
			done()
		}
		switch canWait := change.Action == cluster.Kill && h.life != nil && h.doom == nil && !h.paused; {
		case canWait && change.Aim.Moment != "":
			s.awaitMoment(h, change.Aim, func(hit string) {
				hits[name] = hit
				finish()
			})
		case canWait && change.MidSend:
			s.doom(h, finish)
		default:
			s.applyTo(h, change)
			finish()
		}
	}
	done()
}

func (s *Sim) applyTo(h *host, change cluster.Change) {
	if _, onDisk := change.Effect.(nemesis.DiskChange); h.doom != nil && change.Action != cluster.SetClock && !onDisk {
		s.kill(h)
	}
	switch change.Action {
	case cluster.SetClock:
		h.clock, h.clockSet = change.Clock, s.now
		if h.life != nil {
			h.life.setAlarm()
		}
	case cluster.Kill:
		s.kill(h)
	case cluster.Add, cluster.Restart:
		if h.life == nil {
			h.life = s.newLife(h)
			s.emit(cluster.Event{Kind: cluster.Up, Node: h.name})
			s.boot(h)
		}
	case cluster.Pause, cluster.Resume:
		s.setPaused(h, change.Action == cluster.Pause)
	case cluster.Remove:
		s.kill(h)
		s.hosts = slices.DeleteFunc(s.hosts, func(other *host) bool { return other == h })
		delete(s.byName, h.name)
		for _, other := range s.hosts {
			delete(other.links, h.name)
		}
		s.dropHeld(h)
	}
}

func (s *Sim) setPaused(h *host, paused bool) {
	if h.life == nil || h.paused == paused {
		return
	}
	h.paused = paused
	if program, ok := h.life.node.(Program); ok {
		program.SetPaused(paused)
	}
	for _, waiting := range h.backlog {
		s.queue.AddUrgent(s.now, waiting)
	}
	h.backlog = nil
}

func (s *Sim) doom(h *host, done func()) {
	others := min(len(s.running())-1, maxSendsSurvive)
	h.doom, h.doomedSend = done, 2+h.key.With(uint64(s.now)).Below(max(1, others-1))
	h.life.killAfter(midSendWait)
}

func (s *Sim) kill(h *host) { s.stop(h, cluster.Event{Kind: cluster.Down}) }

// stop ends the node's life and reports that with event.
func (s *Sim) stop(h *host, event cluster.Event) {
	if h.life == nil {
		return
	}
	s.end(h)
	event.Node = h.name
	s.emit(event)
	if done := h.doom; done != nil {
		h.doom = nil
		done()
	}
}

func (s *Sim) end(h *host) {
	l := h.life
	if l == nil {
		return
	}
	h.life, h.paused, h.backlog = nil, false, nil
	if program, ok := l.node.(Program); ok {
		program.Stop()
	}
}
