package consensus

import (
	"fmt"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/papers/failstop/story"
)

// proposes returns the step in which a node proposes a value, with a world of one-letter names.
func proposes(node string, value int, world string) string {
	return fmt.Sprintf(`%s propose? {"value":%d,"world":["%s"]}; `, node, value, strings.Join(strings.Split(world, ""), `","`))
}

var both = proposes("a", 1, "ab") + proposes("b", 2, "ab")

func TestDecisions(t *testing.T) {
	story.Run(t, Model, []story.Case{
		{Name: "agreed", Story: both + "a ok 1; b ok 1; settled", Want: "valid"},
		{Name: "split", Story: both + "a ok 1; b ok 2", Want: "invalid uniform-agreement", Says: "a decided 1, but b decided 2"},
		{Name: "split by one that crashes", Story: both + "a ok 1; a crash; b ok 2", Want: "invalid uniform-agreement"},
		{Name: "keys", Story: "a/1 propose 1; a/2 propose 2", Want: "valid"},
		{Name: "invented", Story: both + "a ok 0", Want: "invalid validity"},
		{Name: "refused", Story: "a propose? 1; a fail; b propose? 2; b ok 1", Want: "invalid validity"},
		{Name: "foreseen", Story: "b propose? 2; b ok 1; a propose? 1", Want: "invalid validity"},
		{Name: "from another key", Story: "a/1 propose 1; a/2 propose? 2; a/2 ok 1", Want: "invalid validity", Says: "in instance 2"},
		{Name: "too great", Story: both + "a ok 2; b ok 2", Want: "invalid no-greater-than-own", Says: "a decided 2"},
		{Name: "unordered", Story: both + "a ok 2; b ok 2", Params: []string{"ordered=false"}, Want: "valid"},
		{Name: "numbers compare as numbers", Story: "a propose? 10; b propose? 9.5; a ok 9.5", Want: "valid"},
		{Name: "strings", Story: `a propose? "x"; b propose? "y"; a ok "y"`, Want: "invalid no-greater-than-own"},
		{Name: "stuck", Story: both + "a ok 1; settled", Want: "invalid termination", Says: "b proposed 2"},
		{Name: "timed out", Story: both + "a ok 1; b info; settled", Want: "invalid termination"},
		{Name: "not settled", Story: both + "a ok 1", Want: "valid"},
		{Name: "crashed", Story: both + "a ok 1; b crash; settled", Want: "valid"},
		{Name: "left", Story: both + "a ok 1; b leave; settled", Want: "valid"},
		{Name: "left another instance", Story: both + "a ok 1; b/2 leave; settled", Want: "invalid termination"},
		{Name: "an abstainer need not decide", Story: proposes("a", 1, "ab") + "b abstain; a ok 1; settled", Want: "valid"},
		{Name: "no decision", Story: both, Want: "unknown", Says: "no node decided"},
		{Name: "another model", Story: "a read", Want: "error", Says: `not "read"`},
		{Name: "a misspelt field", Story: `a propose {"val":1}`, Want: "error", Says: "index 0: a proposal must look like"},
		{Name: "a bad world", Story: `a propose {"value":1,"world":"a"}`, Want: "error", Says: "a proposal must look like"},
	})
}

func TestRounds(t *testing.T) {
	const decided = "; a ok 1"
	story.Run(t, Model, []story.Case{
		{Name: "three", Story: both + "a round 2; a round 3" + decided, Want: "valid"},
		{Name: "four", Story: both + "a round 2; a round 3; a round 4" + decided, Want: "invalid early-decision", Says: "a entered round 4"},
		{Name: "a crash in round 1", Story: both + "c crash; a round 2; a round 4" + decided, Want: "invalid early-decision"},
		{Name: "a crash in round 2", Story: both + "b round 2; c crash; a round 3; a round 4" + decided, Want: "valid"},
		{Name: "past that", Story: both + "b round 2; c crash; a round 4; a round 5" + decided, Want: "invalid early-decision", Says: "Round 4 should"},
		{Name: "a leave is no excuse", Story: both + "b round 2; b leave; b left; a round 4" + decided, Want: "invalid early-decision"},
		{Name: "nor is a later crash", Story: both + "a round 4; c crash" + decided, Want: "invalid early-decision"},
		{Name: "nor another key's round", Story: both + `a round {"key":7,"round":3}; c crash; a round 4` + decided, Want: "invalid early-decision"},
		{Name: "a crash seen late", Story: both + "a round 2; a round 4; @1ms; c crash" + decided, Params: []string{"slack=1ms"}, Want: "valid"},
		{Name: "a round seen late", Story: both + "c crash; @1ms; a round 2; @9ms; a round 4" + decided, Params: []string{"slack=1ms"}, Want: "valid"},
		{Name: "no number", Story: `a round "two"`, Want: "error", Says: "a round must be"},
	})
}

func TestEnvironment(t *testing.T) {
	story.Run(t, Model, []story.Case{
		{Name: "two parts", Story: "a propose 1; a abstain", Want: "valid well-formedness"},
		{Name: "back from a crash", Story: "a crash; a propose 1", Want: "valid well-formedness"},
		{Name: "left out", Story: proposes("a", 1, "a") + proposes("b", 2, "b") + "a ok 1; b ok 2", Want: "invalid uniform-agreement world-consistency"},
		{Name: "left out after its crash", Story: proposes("a", 1, "ab") + "a crash; " + proposes("b", 2, "b") + "b ok 2", Want: "valid"},
		{Name: "awaited in vain", Story: proposes("a", 1, "ab") + "settled", Want: "invalid termination init-occurrence"},
	})
}

func BenchmarkCheck(b *testing.B) {
	for _, instances := range []int{2_000, 20_000} {
		b.Run(fmt.Sprint(instances), func(b *testing.B) {
			var steps strings.Builder
			for key := range instances {
				for i, name := range "abcde" {
					node := fmt.Sprintf("%c/%d", name, key)
					fmt.Fprintf(&steps, "%s %s round 2; %[2]s ok 0; ", proposes(node, i, "abcde"), node)
				}
				fmt.Fprintf(&steps, "n%d crash; ", key)
			}
			check, ops := historytest.Checker(b, Model), story.Parse(b, steps.String()+"settled")
			for b.Loop() {
				if result, err := check(b.Context(), ops); err != nil || result.Verdict != checkers.Valid {
					b.Fatal(result, err)
				}
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(ops)), "ns/line")
		})
	}
}
