package execute

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv/property"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/nodes"
)

// erratic answers late, twice, with a refusal or not at all.
func erratic(env nodes.Env, call nodes.Call) {
	switch env.Rand().IntN(6) {
	case 0:
	case 1:
		env.Refuse(call, "no")
	case 2:
		agrees(env, call)
		env.Refuse(call, "again")
	default:
		env.After(time.Duration(env.Rand().IntN(300))*time.Millisecond, func() { agrees(env, call) })
	}
}

func TestHistoriesKeepJepsensRulesAndEndHealed(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		size := rapid.IntRange(2, 6).Draw(t, "nodes")
		fitting := slices.DeleteFunc(nemesis.Kinds(), func(k nemesis.Kind) bool { return k.Definition().LeastNodes > size })
		plan, err := resolve.ResolveWith(spec.Test{
			Workload: "register", Seed: new(rapid.Uint64().Draw(t, "seed")), Nodes: size,
			Clients: rapid.IntRange(1, 8).Draw(t, "clients"), Duration: text.Duration(3 * time.Second), Timeout: text.Duration(200 * time.Millisecond),
			Faults: rapid.SliceOfNDistinct(rapid.SampledFrom(fitting), 1, -1, rapid.ID).Draw(t, "faults"),
		}, scripted(erratic, checkers.Valid))
		if err != nil {
			t.Fatal(err)
		}
		record, err := Execute(t.Context(), plan, Options{})
		if err != nil {
			t.Fatal(err)
		}
		open, retired, inForce, settled := map[int]history.Op{}, map[int]bool{}, 0, false
		for i, op := range record.History {
			invoked, isOpen := open[op.Process.Client]
			switch {
			case op.Index != i || i > 0 && op.Time < record.History[i-1].Time:
				t.Fatalf("%+v is out of order", op)
			case strings.HasPrefix(op.F, "start-"):
				inForce++
			case strings.HasPrefix(op.F, "stop-"):
				inForce--
			case op.F == history.Settled:
				if settled = true; inForce != 0 || len(open) > 0 {
					t.Fatalf("the run settled with %d faults in force and %v open", inForce, open)
				}
			case !op.Process.IsClient():
			case retired[op.Process.Client] || isOpen == (op.Type == history.Invoke):
				t.Fatalf("%+v does not pair up", op)
			case op.Type == history.Invoke:
				open[op.Process.Client] = op
			case op.F != invoked.F || op.Key != invoked.Key || op.Time-invoked.Time > 200*time.Millisecond:
				t.Fatalf("%+v completes %+v", op, invoked)
			default:
				delete(open, op.Process.Client)
				retired[op.Process.Client] = op.Type == history.Info
			}
		}
		if last := record.History[len(record.History)-2]; !settled || record.Recovery == nil || len(open) > 0 {
			t.Fatalf("the run ends with %+v", last)
		}
	})
}

func TestAWrittenScheduleHappensAsWritten(t *testing.T) {
	announces := func(env nodes.Env, call nodes.Call) {
		if agrees(env, call); env.Load("said") == history.Null {
			env.Save("said", "1")
			env.Event("leader", history.Text("n3"))
		}
	}
	record := runText(t, `
workload: register
nodes: 3
duration: 5s
schedule:
  - {kind: crash, at: 2s, for: 500ms, nodes: [n2]}
  - {kind: partition, at: 1s, for: 2s, shape: leader}
  - {kind: churn, at: 3500ms, join: n4, depart: crash, shape: oldest}
  - {kind: partition, at: 4s, shape: flapping, period: 400ms, nodes: [n4]}
`, scripted(announces, checkers.Valid), Options{})
	var got []string
	for _, op := range linesWhere(record.History, func(op history.Op) bool { return !op.Process.IsClient() && op.Time > 0 && op.F != "leader" }) {
		var line struct{ Nodes []string }
		_ = op.Value.Decode(&line)
		got = append(got, fmt.Sprint(op.Time.Round(time.Millisecond), " ", op.F, " ", op.Node, line.Nodes))
	}
	want := []string{
		"1s start-partition [n3]", "2s crash n2[]", "2s start-crash [n2]", "2.5s start n2[]", "2.5s stop-crash [n2]", "3s stop-partition [n3]",
		"3.5s churn [n1]", "3.5s crash n1[]", "3.5s start n4[]",
		"4s start-partition [n4]", "4.4s stop-partition [n4]", "4.8s start-partition [n4]", "5s stop-partition [n4]", "5s settled []", "5s measured []",
	}
	if !slices.Equal(got, want) || record.Stats.Faults != 4 {
		t.Errorf("%d faults:\n%s", record.Stats.Faults, strings.Join(got, "\n"))
	}
	served := func(node string) bool {
		return slices.ContainsFunc(record.History, func(op history.Op) bool {
			return op.Type == history.Invoke && op.Node == node && op.Time > 3500*time.Millisecond && op.Time < 5*time.Second
		})
	}
	if served("n1") || !served("n4") {
		t.Error("the clients did not follow the churn")
	}
}

func TestRemovingTurnsMovesNoOther(t *testing.T) {
	invocations := func(turns string) (lines []string) {
		record := runText(t, "workload: register\nseed: 5\nduration: 1s\n"+turns, scripted(agrees, checkers.Valid), Options{})
		for _, turn := range record.Turns {
			op := record.History[turn.Index]
			lines = append(lines, fmt.Sprint(turn.Turn, op.Time, op.Node, op.F, op.Key, op.Value))
		}
		return lines
	}
	if all, some := invocations(""), invocations("turns: 3-4,50"); !slices.Equal(some, []string{all[2], all[3], all[49]}) {
		t.Errorf("got %v", some)
	}
}
