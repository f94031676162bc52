package resolve

import (
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

func swarmOf(t *testing.T, test spec.Test) (plans []*Plan, conditions map[string]int) {
	t.Helper()
	conditions = map[string]int{}
	for seed := range uint64(100) {
		test.Seed, test.Swarm = &seed, spec.FullSwarm()
		plan, err := Resolve(test)
		if err != nil {
			t.Fatal(err)
		}
		for _, condition := range plan.Conditions {
			conditions[condition]++
		}
		plans = append(plans, plan)
	}
	return plans, conditions
}

func usersTest() spec.Test {
	return spec.Test{Program: &spec.Program{Bin: "node"}, Workload: "register", Faults: spec.Faults{nemesis.Partition, nemesis.Crash}}
}

func TestSeedsVaryEveryConditionAndTheResolvedTestRepeatsIt(t *testing.T) {
	plans, conditions := swarmOf(t, usersTest())
	for _, want := range strings.Fields("load=steady load=trickle load=bursts load=saturation mix=usual mix=mostly-reads mix=mostly-updates " +
		"keys=1 keys=3 keys=12 pace=usual pace=fast pace=slow fault=crash fault=partition") {
		if n := conditions[want]; n == 0 || n == len(plans) {
			t.Errorf("%s holds on %d of %d seeds", want, n, len(plans))
		}
	}
	for _, plan := range plans {
		has := func(condition string) bool { return slices.Contains(plan.Conditions, condition) }
		if has("load=saturation") != (plan.Test.Rate == 2000) || has("load=bursts") != plan.Params.Has("burst") || has("keys=1") != (plan.Params["keys"] == "1") {
			t.Errorf("%v does not describe %+v", plan.Conditions, plan.Test)
		}
		again, err := Resolve(plan.Test)
		if err != nil || plan.Test.Swarm != nil || !reflect.DeepEqual(again.Test, plan.Test) || !reflect.DeepEqual(again.Schedule, plan.Schedule) {
			t.Fatalf("seed %d resolves differently the second time: %v", *plan.Test.Seed, err)
		}
	}
}

func TestWhatATestFixesIsNotVaried(t *testing.T) {
	test := usersTest()
	test.Rate, test.Params = 50, map[string]string{"Keys": "2", "reads": "0.3"}
	test.Schedule = nemesis.Schedule{{Kind: nemesis.Crash, At: 1}}
	if _, conditions := swarmOf(t, test); !reflect.DeepEqual(conditions, map[string]int{"fault=crash": 100}) || len(test.Params) != 2 {
		t.Errorf("got %v", conditions)
	}
	test = usersTest()
	test.Settle = text.Duration(time.Second)
	if _, conditions := swarmOf(t, test); conditions["load=saturation"]+conditions["load=bursts"] > 0 {
		t.Errorf("a system with a fixed time to settle is overloaded: %v", conditions)
	}
}
