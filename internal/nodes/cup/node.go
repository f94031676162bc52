package cup

import (
	"maps"
	"slices"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/nodes"
)

// The planted bugs.
const (
	OneRound       = "one-round"
	FailureAsLeave = "failure-as-leave"
	SilentDecision = "silent-decision"
	TakesMaximum   = "takes-maximum"
	FixedRounds    = "fixed-rounds"
)

// System runs one instance for each key that clients name.
var System = nodes.System{
	Name:     "cup",
	New:      newNode,
	Messages: []nodes.Message{Estimate{}, Out{}, goodbye{}, ping{}, pong{}},
	Stream:   true,
}

// goodbye is the leave detector: links are FIFO, so it follows all else that its sender sent.
type goodbye struct{}

func (goodbye) Type() string { return "goodbye" }

// retentionDelays is how many delay bounds, beyond the spread of the proposals, a
// node keeps an instance in which it is not running.
const retentionDelays = 100

type node struct {
	env       nodes.Env
	bug       string
	retention time.Duration
	detector  detector
	ballots   map[string]*ballot
	// active holds the ballots that await a decision, oldest first.
	active []*ballot
	// gone holds the nodes known to have left or failed lately.
	gone map[string]bool
	left bool
}

// ballot is an instance and the client that waits for it.
type ballot struct {
	*Instance
	node *node
	call nodes.Call
	// lastRound is more than any crashes in its world can make it need.
	lastRound int
}

func newNode(config nodes.Config) nodes.Node {
	p := params.Values(config.Params)
	delta := p.Duration("delta")
	n := &node{
		bug: config.Bug, retention: p.Duration("spread") + retentionDelays*delta,
		ballots: map[string]*ballot{}, gone: map[string]bool{},
	}
	n.detector = detector{delta: delta, heard: map[string]bool{}, needed: n.needs, failed: n.noteFailure}
	return n
}

// HaltIfRestarted stops a node that has run before. The paper's nodes have one life:
// one that came back without its state would be waited for and never answer.
func HaltIfRestarted(env nodes.Env) {
	if env.Load("started") != history.Null {
		env.Halt("a node that has crashed cannot come back under the same name")
		return
	}
	env.Save("started", "true")
}

func (n *node) Start(env nodes.Env) {
	n.env, n.detector.env = env, env
	HaltIfRestarted(env)
}

func (n *node) Request(call nodes.Call) {
	switch {
	case n.left:
		n.env.Refuse(call, "this node has left")
	case call.F == "leave":
		n.leave(call)
	case call.F != "propose" && call.F != "abstain":
		n.env.Refuse(call, "the operations are propose, abstain and leave")
	case !n.ballot(call.Key.String()).Dormant():
		n.env.Refuse(call, "this node has already proposed or abstained")
	case call.F == "abstain":
		n.env.Reply(call, history.Null)
		n.ballot(call.Key.String()).Abstain()
	default:
		n.propose(call)
	}
}

func (n *node) propose(call nodes.Call) {
	var proposal struct {
		Value int64    `json:"value"`
		World []string `json:"world"`
	}
	if err := call.Value.Decode(&proposal); err != nil || !slices.Contains(proposal.World, n.env.ID()) {
		n.env.Refuse(call, `a proposal is {"value": an integer, "world": names, this node's among them}`)
		return
	}
	b := n.ballot(call.Key.String())
	b.call, b.lastRound = call, 2*len(proposal.World)+5
	n.active = append(n.active, b)
	world := slices.DeleteFunc(proposal.World, func(peer string) bool { return n.gone[peer] })
	b.Propose(proposal.Value, world)
	for _, peer := range world {
		if peer != n.env.ID() {
			n.detector.watch(peer)
		}
	}
}

func (n *node) leave(call nodes.Call) {
	for b := range maps.Values(n.ballots) {
		b.Leave()
	}
	n.left, n.active = true, nil
	n.env.Broadcast(goodbye{})
	ConfirmLeave(n.env, call, n.detector.delta)
}

// ConfirmLeave answers a leave once the node's last message must have arrived. The
// node is stopped on the answer, and a real host takes unsent messages with it.
func ConfirmLeave(env nodes.Env, call nodes.Call, delta time.Duration) {
	env.After(delta, func() { env.Reply(call, history.Null) })
}

func (n *node) Receive(from string, message nodes.Message) {
	if n.left {
		return
	}
	n.detector.receive(from, message)
	switch m := message.(type) {
	case Estimate:
		n.ballot(m.Instance).Receive(from, m)
	case Out:
		n.ballot(m.Instance).NoteOut(from)
	case goodbye:
		n.noteGone(from, (*Instance).NoteOut)
	}
}

func (n *node) noteFailure(peer string) {
	n.env.Logf("%s did not answer in time, so it has failed", peer)
	n.noteGone(peer, (*Instance).NoteFailure)
}

// noteGone tells the running instances. Later ones leave the peer out of their world.
func (n *node) noteGone(peer string, tell func(*Instance, string)) {
	n.gone[peer] = true
	n.env.After(n.retention, func() { delete(n.gone, peer) })
	for _, b := range slices.Clone(n.active) {
		tell(b.Instance, peer)
	}
}

func (n *node) needs(peer string) bool {
	return slices.ContainsFunc(n.active, func(b *ballot) bool { return b.Needs(peer) })
}

func (n *node) ballot(name string) *ballot {
	b := n.ballots[name]
	if b == nil {
		b = &ballot{node: n}
		b.Instance = NewInstance(name, n.env, b)
		b.bug = n.bug
		n.ballots[name] = b
		b.expire()
	}
	return b
}

func (b *ballot) expire() {
	b.node.env.After(b.node.retention, func() {
		if b.Running() {
			b.expire()
		} else {
			delete(b.node.ballots, b.name)
		}
	})
}

func (b *ballot) Entered(round int) {
	b.node.env.Event("round", history.Value(`{"key":`+b.name+`,"round":`)+history.Int(int64(round))+"}")
	// Nodes that wrongly take each other to have failed can pass estimates round for ever.
	if round > b.lastRound {
		b.node.env.Halt("instance " + b.name + " does not converge, so some node was wrongly taken to have failed")
	}
}

func (b *ballot) Decided(value int64) {
	b.node.active = slices.DeleteFunc(b.node.active, func(other *ballot) bool { return other == b })
	b.node.env.Reply(b.call, history.Int(value))
}
