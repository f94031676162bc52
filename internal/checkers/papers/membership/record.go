package membership

import (
	"math"
	"slices"
	"sort"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/events"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
)

// never is later than any line, with room to add a bound to it.
const never time.Duration = math.MaxInt64 / 2

// life is a node from one start to the next crash.
type life struct {
	node string
	// start is its first line. Unless announced, that is a view, and it began at some unknown time before.
	start     *history.Op
	announced bool
	started   time.Duration
	views     []*view
	// installed holds its first view of each group.
	installed map[history.Value]*view
	next      *life

	// It failed at some time from failing to down; both are never if it did not.
	failing, down time.Duration
	// crash is nil if no line says that it went down.
	crash *history.Op
	// pausedAt is when a pause began that no view has outlived, or never.
	pausedAt time.Duration
	paused   bool
}

type view struct {
	line    *history.Op
	at      time.Duration
	owner   *life
	group   history.Value
	members []string // sorted
}

func (v *view) holds(node string) bool {
	_, found := slices.BinarySearch(v.members, node)
	return found
}

// viewsUntil returns the life's views up to and including a time.
func (l *life) viewsUntil(t time.Duration) []*view {
	return l.views[:sort.Search(len(l.views), func(i int) bool { return l.views[i].at > t })]
}

// lastSeen returns when the life last showed that it was correct.
func (l *life) lastSeen() time.Duration {
	if len(l.views) == 0 {
		return l.started
	}
	return l.views[len(l.views)-1].at
}

// record is the history by lives. Without times, a line's position stands for its time.
type record struct {
	timed bool
	slack time.Duration
	// skew is what a run's own last line says that its clock faults caused.
	skew time.Duration
	// lives are in order of their start, and so are each node's in byNode.
	lives  []*life
	byNode map[string][]*life
	views  []*view
	// last is the last line, and settled the one that says so, or nil.
	last, settled  *history.Op
	end, settledAt time.Duration
}

func read(ops []history.Op, slack time.Duration) (*record, error) {
	h := &record{byNode: map[string][]*life{}}
	untimed := func(op history.Op) bool { return op.Time == history.NoTime && !op.Process.IsNemesis() }
	if h.timed = !slices.ContainsFunc(ops, untimed); h.timed {
		h.slack = slack
	}
	for position := range ops {
		op, at := &ops[position], time.Duration(position)
		if h.timed {
			// Line order is real-time order, whatever the clocks that stamped the lines say.
			// So a nemesis line with no time takes that of the line before it.
			at = max(h.end, min(op.Time, never-1))
		}
		h.last, h.end = op, at
		if err := h.readLine(op, at); err != nil {
			return nil, err
		}
	}
	for _, l := range h.lives {
		if l.paused {
			l.failing = min(l.failing, l.pausedAt-h.slack)
		}
	}
	return h, nil
}

func (h *record) readLine(op *history.Op, at time.Duration) error {
	switch node := op.Process.Name; {
	case op.Process.IsClient():
		return model.Reject(*op, `the membership model has no operations, only the events start, crash and view, whose "process" is a node's name`)
	case op.F == history.Settled:
		h.settled, h.settledAt = op, at
	case op.Process.IsNemesis() && op.F == "measured":
		var measured struct{ Skew time.Duration }
		if op.Value.Decode(&measured) == nil {
			h.skew = min(max(measured.Skew, 0), maxSkew)
		}
	case op.Process.IsNemesis():
		h.readPause(op, at)
	case op.F == "start":
		if l := h.running(node); l != nil {
			l.failing, l.down = l.lastSeen(), at
		}
		h.begin(op, at).announced = true
	case op.F == events.Crash || op.F == events.Left:
		h.readCrash(op, at)
	case op.F == "view":
		return h.readView(op, at)
	}
	return nil
}

func (h *record) running(node string) *life {
	if lives := h.byNode[node]; len(lives) > 0 && lives[len(lives)-1].down == never {
		return lives[len(lives)-1]
	}
	return nil
}

func (h *record) begin(op *history.Op, at time.Duration) *life {
	l := &life{node: op.Process.Name, start: op, started: at, installed: map[history.Value]*view{}, failing: never, down: never, pausedAt: never}
	if earlier := h.byNode[l.node]; len(earlier) > 0 {
		earlier[len(earlier)-1].next = l
	}
	h.lives, h.byNode[l.node] = append(h.lives, l), append(h.byNode[l.node], l)
	return l
}

func (h *record) readCrash(op *history.Op, at time.Duration) {
	if len(h.byNode[op.Process.Name]) == 0 {
		h.begin(op, at)
	}
	l := h.running(op.Process.Name)
	if l == nil {
		return
	}
	failing := min(at, l.pausedAt)
	// A node that gives a reason removed itself, and can have noticed its failure long after it happened.
	if reason, given := op.Value.Text(); given && reason != "left" {
		failing = min(failing, l.lastSeen())
	}
	l.failing, l.down, l.crash, l.paused = failing-h.slack, at, op, false
}

// readPause notes that a node may have failed when it was paused, although it crashes only later.
func (h *record) readPause(op *history.Op, at time.Duration) {
	var fault struct{ Nodes []string }
	if op.F != "start-pause" && op.F != "stop-pause" || op.Value.Decode(&fault) != nil {
		return
	}
	for _, node := range fault.Nodes {
		if l := h.running(node); l != nil {
			if l.paused = op.F == "start-pause"; l.paused {
				l.pausedAt = min(l.pausedAt, at)
			}
		}
	}
}

func (h *record) readView(op *history.Op, at time.Duration) error {
	var value struct {
		Group   history.Value
		Members []string
	}
	if op.Value.Decode(&value) != nil || value.Group == history.Null || value.Members == nil {
		return model.Reject(*op, `a view must be like {"group": 7, "members": ["n1", "n2"]}, not %s`, objects.Show(op.Value))
	}
	l := h.running(op.Process.Name)
	if l == nil {
		l = h.begin(op, at)
	}
	slices.Sort(value.Members)
	v := &view{line: op, at: at, owner: l, group: value.Group, members: slices.Compact(value.Members)}
	h.views, l.views = append(h.views, v), append(l.views, v)
	if l.installed[v.group] == nil {
		l.installed[v.group] = v
	}
	if !l.paused {
		l.pausedAt = never
	}
	return nil
}

// lines returns the indexes of those lines that exist.
func lines(ops ...*history.Op) []int {
	var indexes []int
	for _, op := range ops {
		if op != nil {
			indexes = append(indexes, op.Index)
		}
	}
	return indexes
}
