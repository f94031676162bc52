package churn

import (
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/nodes"
)

// UpdateNames is the set as printed: an update is named by its value, kind and
// author and remembered for ever, so a joiner takes a repeated one as applied.
const UpdateNames = "as-published-update-names"

// Set is the set with add, remove and read.
var Set = nodes.System{
	Name: "churn-set",
	New: func(config nodes.Config) nodes.Node {
		s := &set{}
		s.member = newMember(config, s)
		return s
	},
	Messages: []nodes.Message{inquiry{}, update{}, setReply{}},
}

// rememberedDeltas is how many δ an applied update is remembered. A joiner holds
// only updates broadcast since it entered, at most 3δ before any reply to it.
const rememberedDeltas = 4

type update struct {
	Value  history.Value `json:"value"`
	Remove bool          `json:"remove,omitempty"`
	Author string        `json:"author"`
	// Serial tells the author's updates apart, over restarts too.
	Serial int64 `json:"serial,omitempty"`
}

func (update) Type() string { return "update" }

type setReply struct {
	Elements []history.Value `json:"elements"`
	// Applied counts the updates that Elements reflects, and Recent lists the last of them.
	Applied int      `json:"applied"`
	Recent  []update `json:"recent"`
}

func (setReply) Type() string { return "reply" }

type set struct {
	member
	elements []history.Value // sorted
	applied  int
	recent   []update // oldest first
	// While joining: the fullest reply so far, and the updates heard.
	best    setReply
	pending []update
}

func (s *set) Receive(from string, message nodes.Message) {
	switch m := message.(type) {
	case inquiry:
		s.inquired(from)
	case update:
		switch {
		case s.active:
			s.apply(m)
		case s.hearsUpdates():
			s.pending = append(s.pending, m)
		}
	case setReply:
		if !s.active && m.Applied > s.best.Applied {
			s.best = m
		}
	}
}

func (s *set) Request(call nodes.Call) {
	if !s.admit(call) {
		return
	}
	switch call.F {
	case "read", "get":
		s.env.Reply(call, history.List(s.elements...))
	case "add", "remove":
		u := update{Value: call.Value, Remove: call.F == "remove", Author: s.env.ID(), Serial: s.nextSerial()}
		s.publish(call, u, func() { s.apply(u) })
	default:
		s.env.Refuse(call, "the set knows only join, add, remove, read and get")
	}
}

func (s *set) nextSerial() int64 {
	const serialKey = "serial"
	if s.bug == UpdateNames {
		return 0
	}
	last, _ := s.env.Load(serialKey).Int() // zero before the first
	s.env.Save(serialKey, history.Int(last+1))
	return last + 1
}

func (s *set) apply(u update) {
	switch at, present := slices.BinarySearch(s.elements, u.Value); {
	case u.Remove && present:
		s.elements = slices.Delete(s.elements, at, at+1)
	case !u.Remove && !present:
		s.elements = slices.Insert(s.elements, at, u.Value)
	}
	s.applied++
	s.remember(u)
}

func (s *set) remember(u update) {
	if s.bug != UpdateNames {
		s.recent = append(s.recent, u)
		s.env.After(rememberedDeltas*s.delta, func() { s.recent = s.recent[1:] })
	} else if !slices.Contains(s.recent, u) {
		s.recent = append(s.recent, u)
	}
}

func (s *set) needsInquiry() bool { return true }

// adopt takes the best reply and applies the pending updates that it lacks. Of
// the reply's recent updates it keeps only those that this node heard too: nobody
// who enters later can hold the others, and inheriting them all would keep them
// alive for as long as churn goes on.
func (s *set) adopt() {
	if s.best.Applied == 0 {
		s.env.Logf("no reply holds an update; starting from the empty set")
	}
	s.elements, s.applied = slices.Clone(s.best.Elements), s.best.Applied
	if s.bug == UpdateNames {
		s.recent = slices.Clone(s.best.Recent)
	}
	reflected := make(map[update]bool, len(s.best.Recent))
	for _, u := range s.best.Recent {
		reflected[u] = true
	}
	// Once a value is changed here, its later updates must follow, reflected or not.
	changed := map[history.Value]bool{}
	for _, u := range s.pending {
		if reflected[u] && !changed[u.Value] {
			s.remember(u)
		} else {
			s.apply(u)
			reflected[u], changed[u.Value] = true, s.bug != UpdateNames
		}
	}
	s.best, s.pending = setReply{}, nil
}

// snapshot shares recent, whose entries never change once they are appended.
func (s *set) snapshot() nodes.Message {
	return setReply{Elements: slices.Clone(s.elements), Applied: s.applied, Recent: slices.Clip(s.recent)}
}
