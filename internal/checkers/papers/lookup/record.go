package lookup

import (
	"cmp"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/text"
)

// life is a node from its start to its crash.
type life struct {
	name      string
	crashed   time.Duration
	crashLine *history.Op
	// joined is the first of its joins to succeed.
	joined *member
}

// member is a join that has not failed: an id that may be in the ring.
type member struct {
	*life
	id           int64
	join         model.Call
	asked, acked time.Duration
}

// request is a join or a lookup that has not failed.
type request struct {
	call         model.Call
	node         *life
	began, ended time.Duration
	// id is the joiner's own, or the lookup's target.
	id int64
}

// answer is a lookup that succeeded.
type answer struct {
	request
	ids []int64
}

// record is a history, sorted into what the checks need. Each list is in the order of its first lines.
type record struct {
	// timed says that lines have times; otherwise their positions stand in.
	timed bool
	end   time.Duration

	members  []*member
	requests []request
	answers  []answer
	// stabilizations are the times of requests that nodes made for themselves.
	stabilizations []time.Duration
	stages         []int
	restarts       int
}

type reader struct {
	record
	bits       int
	hasCrashes bool
	findings   *model.Findings
	lives      map[string]*life
	// open holds the place in requests of each client's operation.
	open map[int]int
	// joins holds the member that each open join would make.
	joins map[int]*member
}

func read(ops []history.Op, bits int, findings *model.Findings) (*record, error) {
	calls, err := model.Calls(ops)
	if err != nil {
		return nil, err
	}
	r := reader{bits: bits, findings: findings, lives: map[string]*life{}, open: map[int]int{}, joins: map[int]*member{}}
	r.timed = !slices.ContainsFunc(ops, func(op history.Op) bool {
		return op.Time == history.NoTime && (op.Process.IsClient() || op.F == events.Crash)
	})
	r.hasCrashes = slices.ContainsFunc(ops, func(op history.Op) bool {
		return op.F == events.Crash && !op.Process.IsClient() && !op.Process.IsNemesis()
	})
	for i := range ops {
		op := &ops[i]
		if r.end = max(r.end, op.Time); !r.timed {
			r.end = time.Duration(i)
		}
		switch {
		case op.Process.IsNemesis():
		case !op.Process.IsClient():
			r.event(op)
		case op.Type == history.Invoke:
			err, calls = r.invoke(calls[0]), calls[1:]
		default:
			err = r.complete(op)
		}
		if err != nil {
			return nil, err
		}
	}
	slices.SortFunc(r.answers, func(a, b answer) int { return cmp.Compare(a.call.Start, b.call.Start) })
	return &r.record, nil
}

// lifeOf returns a node's present life. A line that names no node has one to itself.
func (r *reader) lifeOf(name string) *life {
	l := r.lives[name]
	if l == nil {
		if l = (&life{name: name, crashed: never}); name != "" {
			r.lives[name] = l
		}
	}
	return l
}

func (r *reader) event(op *history.Op) {
	switch l := r.lifeOf(op.Process.Name); op.F {
	case events.Crash, events.Left:
		if l.crashLine == nil {
			l.crashed, l.crashLine = r.end, op
		}
	case "start":
		if l.crashLine != nil {
			r.restarts++
			delete(r.lives, l.name)
		}
	case "stabilize":
		r.stabilizations = append(r.stabilizations, r.end)
	case "stages":
		if n, ok := op.Value.Int(); ok {
			r.stages = append(r.stages, int(n))
		}
	}
}

func (r *reader) invoke(call model.Call) error {
	op, argument := call.Invoke, call.Invoke.Value
	delete(r.open, op.Process.Client)
	switch {
	case op.F != "join" && op.F != "lookup":
		return model.Reject(*op, "the lookup model has the operations join and lookup, not %q", op.F)
	case call.Outcome == history.Fail:
		return nil
	case op.F == "join":
		var fields map[string]history.Value
		if op.Value.Decode(&fields) != nil || fields["id"] == history.Null {
			return model.Reject(*op, `a join's value must be like {"id": 7}, not %s`, brief(op.Value))
		}
		argument = fields["id"]
	}
	id, ok := argument.Int()
	if !ok || id < 0 || id>>r.bits != 0 {
		return model.Reject(*op, "the id of a %s must be an integer from 0 to 2^%d - 1 (parameter bits), not %s", op.F, r.bits, brief(argument))
	}
	node := op.Node
	if node == "" && call.Complete != nil {
		node = call.Complete.Node
	}
	if node == "" && op.F == "join" && r.hasCrashes {
		return model.Reject(*op, `this join needs a "node", the name of the joiner, to tell which id a crash takes away`)
	}
	l := r.lifeOf(node)
	r.open[op.Process.Client] = len(r.requests)
	r.requests = append(r.requests, request{call: call, node: l, began: r.end, ended: never, id: id})
	if op.F == "join" {
		m := &member{life: l, id: id, join: call, asked: r.end, acked: never}
		r.members, r.joins[op.Process.Client] = append(r.members, m), m
	}
	return nil
}

func (r *reader) complete(op *history.Op) error {
	at, isOpen := r.open[op.Process.Client]
	if !isOpen {
		return nil
	}
	req := &r.requests[at]
	req.ended = r.end
	if op.Type != history.OK {
		return nil
	}
	// An answer that was on its way when the node crashed may be seen afterwards.
	if crash := req.node.crashLine; crash != nil && crash.Index < req.call.Invoke.Index {
		r.findings.Violate(wellFormedness, append(req.call.Lines(), crash.Index), "%s answered a %s that was invoked after it had crashed.", req.node.name, op.F)
	}
	if op.F == "join" {
		r.acknowledge(r.joins[op.Process.Client])
		return nil
	}
	items, ok := op.Value.List()
	ids := make([]int64, len(items))
	for i := 0; ok && i < len(items); i++ {
		ids[i], ok = items[i].Int()
	}
	if !ok {
		return model.Reject(*op, "a lookup must complete with a list of ids, not %s", brief(op.Value))
	}
	r.answers = append(r.answers, answer{*req, ids})
	return nil
}

func (r *reader) acknowledge(m *member) {
	m.acked = r.end
	if m.joined == nil {
		m.joined = m
		return
	}
	r.findings.Violate(wellFormedness, append(m.joined.join.Lines(), m.join.Lines()...), "%s acknowledged two joins.", m.name)
}

func brief(v history.Value) string { return text.Shorten(v.String(), 80) }
