package churn

import (
	"slices"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/nodes"
)

// timers is as much of an environment as a set needs to apply updates.
type timers struct {
	nodes.Env
	set []func()
}

func (e *timers) After(_ time.Duration, f func()) { e.set = append(e.set, f) }

func TestAJoinerReplaysItsPendingUpdatesInOrderAndThenForgetsThem(t *testing.T) {
	add, remove := update{Value: "1", Author: "n1", Serial: 1}, update{Value: "1", Remove: true, Author: "n1", Serial: 2}
	unheard, again := update{Value: "2", Author: "n2", Serial: 1}, update{Value: "1", Author: "n1", Serial: 3}
	for name, c := range map[string]struct {
		pending []update
		want    []history.Value
	}{
		"all are reflected":                {[]update{remove}, []history.Value{"2"}},
		"an update is repeated":            {[]update{remove, again}, []history.Value{"1", "2"}},
		"only the later one is remembered": {[]update{add, remove}, []history.Value{"2"}},
	} {
		env, s := &timers{}, Set.New(nodes.Config{}).(*set)
		s.env, s.pending = env, c.pending
		s.best = setReply{Elements: []history.Value{"2"}, Applied: 3, Recent: []update{unheard, remove}}
		if s.adopt(); !slices.Equal(s.elements, c.want) || !slices.Equal(s.recent, c.pending) {
			t.Errorf("%s: got the elements %v and remembered %v", name, s.elements, s.recent)
		}
		for _, fire := range env.set {
			fire()
		}
		if len(s.recent) > 0 {
			t.Errorf("%s: %v is remembered for ever", name, s.recent)
		}
	}
}
