package consensus

import (
	"cmp"
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/papers/failstop"
	"github.com/faultline/faultline/internal/text"
)

// record is a history, sorted out. Its moments are positions in ops, or model.Never.
type record struct {
	model.Findings
	ops        []history.Op
	timed      bool
	settled    int
	departures failstop.Departures
	instances  []*instance
	byKey      map[history.Value]*instance
	hasRounds  bool
}

// instance holds what did not fail under one key, in the history's order.
type instance struct {
	*record
	key         history.Value
	proposals   []proposal
	abstentions []model.Call
	rounds      []round
}

type proposal struct {
	model.Call
	node            string
	value, decision history.Value
	// world is sorted, and nil if the proposal gives none.
	world []string
}

// round is a node's report that it has entered a round.
type round struct {
	at     int
	number int64
}

func show(value history.Value) string { return text.Shorten(value.String(), 60) }

func (h *record) lines(positions ...int) []int { return failstop.Indexes(h.ops, positions...) }

// where names the instance in a message.
func (c *instance) where() string {
	if c.key == history.Null {
		return ""
	}
	return " in instance " + show(c.key)
}

func (h *record) instance(key history.Value) *instance {
	c := h.byKey[key]
	if c == nil {
		c = &instance{record: h, key: key}
		h.byKey[key], h.instances = c, append(h.instances, c)
	}
	return c
}

func read(ops []history.Op) (*record, error) {
	calls, err := model.Calls(ops)
	if err != nil {
		return nil, err
	}
	h := &record{ops: ops, settled: model.SettledAt(ops), departures: failstop.Read(ops, calls), byKey: map[history.Value]*instance{}}
	h.timed = !slices.ContainsFunc(ops, func(op history.Op) bool { return op.Time == history.NoTime })
	for _, call := range calls {
		if err := h.readCall(call); err != nil {
			return nil, err
		}
	}
	for at := range ops {
		if op := &ops[at]; op.F == "round" && !op.Process.IsClient() && !op.Process.IsNemesis() {
			if err := h.readRound(at); err != nil {
				return nil, err
			}
		}
	}
	return h, nil
}

func (h *record) readCall(call model.Call) error {
	switch op := call.Invoke; {
	case op.F != "propose" && op.F != "abstain" && op.F != "leave":
		return model.Reject(*op, "the consensus model has the operations propose, abstain and leave, not %q", op.F)
	case call.Outcome == history.Fail:
	case op.F == "abstain":
		c := h.instance(op.Key)
		c.abstentions = append(c.abstentions, call)
	case op.F == "propose":
		p, err := readProposal(call)
		c := h.instance(op.Key)
		c.proposals = append(c.proposals, p)
		return err
	}
	return nil
}

// readProposal reads {"value": v, "world": names}. Anything but an object is a value with no world.
func readProposal(call model.Call) (proposal, error) {
	op := call.Invoke
	p := proposal{Call: call, node: cmp.Or(op.Node, "process "+op.Process.String()), value: op.Value}
	if call.Outcome == history.OK {
		p.decision = call.Complete.Value
	}
	if op.Value.String()[0] != '{' {
		return p, nil
	}
	var fields struct {
		Value history.Value `json:"value"`
		World []string      `json:"world"`
	}
	if err := op.Value.Decode(&fields); err != nil || fields.Value == history.Null {
		return p, model.Reject(*op, `a proposal must look like {"value": 3, "world": ["n1", "n2"]}, not %s`, show(op.Value))
	}
	p.value = fields.Value
	if op.Node != "" {
		p.world = fields.World
		slices.Sort(p.world)
	}
	return p, nil
}

// readRound reads a number, or {"key": k, "round": n} from a node that cannot set a line's key.
func (h *record) readRound(at int) error {
	op := h.ops[at]
	fields := struct {
		Key   history.Value `json:"key"`
		Round int64         `json:"round"`
	}{Key: op.Key}
	if number, isNumber := op.Value.Int(); isNumber {
		fields.Round = number
	} else if op.Value.Decode(&fields) != nil {
		fields.Round = 0
	}
	if fields.Round < 1 {
		return model.Reject(op, `a round must be a whole number from 1 up, or look like {"key": 7, "round": 2}, not %s`, show(op.Value))
	}
	c := h.instance(fields.Key)
	c.rounds, h.hasRounds = append(c.rounds, round{at, fields.Round}), true
	return nil
}
