// Package lookup judges a ring's lookups by the service guarantees of Lynch and
// Stoica's MultiChord, and measures the rates of change that those assume.
package lookup

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/params"
)

// The properties.
const (
	correctness    = "lookup-correctness"
	wellFormedness = "well-formedness"
	latency        = "lookup-latency"
)

// Model is the lookup specification.
var Model = model.Model{
	Name: "lookup",
	Doc:  "a lookup returns the c nearest predecessors of its target, give or take recent joins and crashes",
	Params: []params.Spec{
		{Name: "bits", Kind: params.Int, Min: 1, Max: 63, Doc: "ids run from 0 to 2^bits - 1; 63 by default"},
		{Name: "c", Kind: params.Int, Min: 1, Doc: "the predecessors in an answer; by default as many as in the longest"},
		{Name: "e", Kind: params.Duration, Doc: "how long a new node may be overlooked; 2 gossip + 6 d by default"},
		{Name: "expiry", Kind: params.Duration, Default: "55s", Doc: "T_e, how long a crashed node may still be returned"},
		{Name: "gossip", Kind: params.Duration, Default: "10s", Max: 86400, Doc: "T_g, the gossip period"},
		{Name: "d", Kind: params.Duration, Max: 3600, Doc: "the bound on a message's delay; with it, latency is judged"},
		{Name: "b", Kind: params.Int, Min: 1, Max: 1e9, Doc: "the radius of a block, which joinbd and failbd need"},
		{Name: "joinbd", Kind: params.Int, Max: 1e6, Doc: "the most joins within gossip + 2 d among b + 1 neighbours; measured if given"},
		{Name: "failbd", Kind: params.Int, Max: 1e6, Doc: "the most crashes within expiry among b + 1 neighbours; measured if given"},
		model.Slack,
	},
	New: func(p params.Values) (checkers.Checker, error) {
		if (p.Has("joinbd") || p.Has("failbd")) && !p.Has("b") {
			return nil, errors.New("joinbd and failbd count among b + 1 neighbours, so they need the parameter b")
		}
		return settingsOf(p).check, nil
	},
}

// papersDelay is the d of the paper's simulations, as are the other defaults.
const papersDelay = 50 * time.Millisecond

// never is a time after all others.
const never time.Duration = math.MaxInt64

// later adds to a time without overflowing.
func later(t time.Duration, spans ...time.Duration) time.Duration {
	for _, span := range spans {
		if t > never-span {
			return never
		}
		t += span
	}
	return t
}

type settings struct {
	bits, b, c, joinbd, failbd  int
	e, expiry, gossip, d, slack time.Duration
	// knowsDelay says that d is the user's, so that a latency bound may rest on it.
	knowsDelay bool
	// boundsJoins and boundsCrashes say that joinbd and failbd were given.
	boundsJoins, boundsCrashes bool
}

func settingsOf(p params.Values) settings {
	s := settings{
		bits: 63, b: p.Int("b"), c: p.Int("c"), joinbd: p.Int("joinbd"), failbd: p.Int("failbd"),
		e: p.Duration("e"), expiry: p.Duration("expiry"), gossip: p.Duration("gossip"), d: p.Duration("d"), slack: p.Duration("slack"),
		boundsJoins: p.Has("joinbd"), boundsCrashes: p.Has("failbd"),
	}
	if p.Has("bits") {
		s.bits = p.Int("bits")
	}
	if s.knowsDelay = p.Has("d"); !s.knowsDelay {
		s.d = papersDelay
	}
	if !p.Has("e") {
		s.e = 2*s.gossip + 6*s.d
	}
	return s
}

func (s settings) check(ctx context.Context, ops []history.Op) (checkers.Result, error) {
	var findings model.Findings
	h, err := read(ops, s.bits, &findings)
	if err != nil {
		return checkers.Result{}, err
	}
	if s.c == 0 {
		s.c = 1
		for _, a := range h.answers {
			s.c = max(s.c, len(a.ids))
		}
		findings.Warn("parameter c was not given, so it is taken to be %d, the length of the longest answer", s.c)
	}
	if len(h.answers) == 0 {
		findings.Undecided("no lookup succeeded")
	}
	var wrong int
	if h.timed {
		wrong = s.judgeAnswers(ctx, h, &findings)
		if s.knowsDelay {
			s.judgeLatency(h, &findings)
		} else {
			findings.Warn("latency was not judged: it needs the parameter d")
		}
		s.measureChange(ctx, h, &findings)
	} else {
		wrong = s.judgeWithoutTimes(ctx, h, &findings)
	}
	if ctx.Err() != nil {
		findings.Undecided("the check was stopped before it ended: %v", context.Cause(ctx))
	}
	h.summarise(wrong, &findings)
	return findings.Result(), nil
}

// judgeWithoutTimes takes line numbers for times. An answer may then be wrong
// however the lines were spaced, or right however they were, or neither.
func (s settings) judgeWithoutTimes(ctx context.Context, h *record, findings *model.Findings) int {
	s.slack = 0
	kindest, harshest := s, s
	harshest.e, harshest.expiry = 0, 0
	if s.e > 0 {
		kindest.e = never
	}
	if s.expiry > 0 {
		kindest.expiry = never
	}
	wrong := kindest.judgeAnswers(ctx, h, findings)
	if harshest.judgeAnswers(ctx, h, &model.Findings{}) > wrong {
		findings.Undecided("an answer is right only if a join or a crash was recent, and the history's lines have no times")
	}
	return wrong
}

func (h *record) summarise(wrong int, findings *model.Findings) {
	count := func(name string, n int) { findings.Figure(name, history.Int(int64(n))) }
	count("answered", len(h.answers))
	count("wrong", wrong)
	unfinished := map[string]int{}
	for _, r := range h.requests {
		// An operation that a crash cut short says nothing about the protocol.
		if r.call.Outcome == history.Info && (r.node.crashed > r.ended || r.node.crashLine == nil) {
			unfinished[r.call.Invoke.F]++
		}
	}
	count("unanswered", unfinished["lookup"])
	count("unfinished-joins", unfinished["join"])
	if unfinished["lookup"]+unfinished["join"] > 0 {
		findings.Warn("at nodes that stayed up, %d lookups and %d joins got no answer", unfinished["lookup"], unfinished["join"])
	}
	if n := len(h.stages); n > 0 {
		total := 0
		for _, stages := range h.stages {
			total += stages
		}
		findings.Figure("mean-stages", history.Of(math.Round(100*float64(total)/float64(n))/100))
		count("most-stages", slices.Max(h.stages))
	}
}
