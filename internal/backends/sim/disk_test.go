package sim

import (
	"fmt"
	"math/bits"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/testenv/property"
	"github.com/faultline/faultline/nodes"
)

// onDisk applies an effect to the node a, and returns what it did there.
func (r *rig) onDisk(action cluster.Action, effect nemesis.Effect) []nemesis.FileEffect {
	r.Apply(cluster.Change{Action: action, Nodes: []string{"a"}, Effect: effect})
	events := r.wait(0)
	var account nemesis.Account
	_ = events[slices.IndexFunc(events, isApplied)].Value.Decode(&account) // a failure leaves it empty
	return account["a"]
}

func isApplied(event cluster.Event) bool { return event.Kind == cluster.Applied }

func (r *rig) losePower(outage nemesis.Outage) []nemesis.FileEffect {
	defer r.act(cluster.Restart, "a")
	return r.onDisk(cluster.Kill, outage)
}

// The naive model keeps every value that each key has had since it was last durable.
func TestAPowerLossTakesOnlyWhatWasNotDurable(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		r := newRig(rapid.Uint64().Draw(t, "seed"), false, "a")
		possible := map[string][]history.Value{"x": {history.Null}, "y": {history.Null}}
		for i := range rapid.IntRange(1, 40).Draw(t, "steps") {
			key, value := rapid.SampledFrom([]string{"x", "y"}).Draw(t, "key"), history.Int(int64(i))
			switch step := rapid.IntRange(0, 8).Draw(t, "step"); step {
			case 0:
				r.envs["a"].Save(key, value)
				possible[key] = []history.Value{value}
			case 1:
				nodes.DiskOf(r.envs["a"]).Sync(func(error) {})
				for key, values := range possible {
					possible[key] = values[len(values)-1:]
				}
				// This one comes too late for the sync.
				possible[key] = append(possible[key], value)
				_ = nodes.DiskOf(r.envs["a"]).Write(key, value)
				r.wait(0)
			case 2:
				r.onDisk(cluster.Kill, nil)
				r.act(cluster.Restart, "a")
				r.wait(0)
			case 3, 4:
				lost := r.losePower(nemesis.Outage{Torn: step == 4, Seed: uint64(i)})
				r.wait(0)
				for key, values := range possible {
					at := slices.Index(values, r.envs["a"].Load(key))
					reported := slices.ContainsFunc(lost, func(e nemesis.FileEffect) bool { return e.File == key })
					if at < 0 || at > 0 && step == 3 || reported != (at < len(values)-1) {
						t.Fatalf("%s is %v after %v, with %v reported", key, r.envs["a"].Load(key), values, lost)
					}
					possible[key] = values[at : at+1]
				}
			default:
				possible[key] = append(possible[key], value)
				_ = nodes.DiskOf(r.envs["a"]).Write(key, value)
			}
			if got, values := r.envs["a"].Load(key), possible[key]; got != values[len(values)-1] {
				t.Fatalf("%s is %v after %v", key, got, values)
			}
		}
	})
}

func TestSyncsEndInOrderAndAnEndlessChainIsALivelock(t *testing.T) {
	r, order := newRig(1, false, "a"), ""
	env := r.envs["a"]
	syncAs := func(name string) {
		env.After(0, func() {
			_ = nodes.DiskOf(env).Write("k", "1")
			nodes.DiskOf(env).Sync(func(error) { order += name })
			order += "."
		})
		r.wait(ms)
	}
	syncAs("a")
	r.onDisk(cluster.Affect, nemesis.DiskChange{Disk: nemesis.Disk{Delay: time.Second}})
	syncAs("b")
	r.onDisk(cluster.Affect, nemesis.DiskChange{})
	if syncAs("c"); len(r.wait(time.Second)) > 0 || order != ".a..bc" {
		t.Errorf("the order was %s", order)
	}
	var again func(error)
	again = func(error) { nodes.DiskOf(env).Sync(again) }
	env.After(0, func() { again(nil) })
	if events := r.wait(ms); len(events) != 1 || events[0].F != cluster.NodeLivelock {
		t.Errorf("got %+v", events)
	}
}

func TestATornLossVariesWithTheSeed(t *testing.T) {
	kept := map[history.Value]bool{}
	for seed := range uint64(40) {
		r := newRig(seed, false, "a")
		_, _ = nodes.DiskOf(r.envs["a"]).Write("k", "1"), nodes.DiskOf(r.envs["a"]).Write("k", "2")
		r.losePower(nemesis.Outage{Torn: true})
		kept[r.envs["a"].Load("k")] = true
	}
	if len(kept) != 3 {
		t.Errorf("only these survived: %v", kept)
	}
}

func TestFaultsFailAndSlowCallsUntilTheyStop(t *testing.T) {
	for _, c := range []struct {
		disk nemesis.Disk
		want string
		did  nemesis.FileEffect
	}{
		{nemesis.Disk{FailWrites: 1}, "input/output error, <nil> after 0s, 1 kept", nemesis.FileEffect{File: "k", FailedWrites: 1}},
		{nemesis.Disk{Full: true}, "no space left on device, <nil> after 0s, 1 kept", nemesis.FileEffect{File: "k", FailedWrites: 1}},
		{nemesis.Disk{FailSyncs: 1}, "<nil>, input/output error after 0s, null kept", nemesis.FileEffect{File: "k", FailedSyncs: 1}},
		{nemesis.Disk{Delay: 30 * ms}, "<nil>, <nil> after 30ms, 2 kept", nemesis.FileEffect{File: "k", SlowSyncs: 1}},
	} {
		r := newRig(1, false, "a")
		_ = nodes.DiskOf(r.envs["a"]).Write("k", "1")
		r.onDisk(cluster.Affect, nemesis.DiskChange{Disk: c.disk})
		got := fmt.Sprint(nodes.DiskOf(r.envs["a"]).Write("k", "2"), ", ")
		nodes.DiskOf(r.envs["a"]).Sync(func(err error) { got += fmt.Sprintf("%v after %v, ", err, r.Now()) })
		r.wait(time.Second)
		did := r.onDisk(cluster.Affect, nemesis.DiskChange{})
		r.losePower(nemesis.Outage{})
		if got += r.envs["a"].Load("k").String() + " kept"; got != c.want || !cmp.Equal(did, []nemesis.FileEffect{c.did}) {
			t.Errorf("under %+v: %s, and it reported %+v", c.disk, got, did)
		}
		if err := nodes.DiskOf(r.envs["a"]).Write("k", "3"); err != nil {
			t.Errorf("after %+v: %v", c.disk, err)
		}
	}
}

func TestAnAimedPowerLossStrikesAtItsMoment(t *testing.T) {
	for moment, want := range map[nemesis.Moment]string{
		nemesis.BeforeWrite:  "at 10ms, null kept, just as it was about to write k",
		nemesis.AfterWrite:   "at 10ms, null kept, just as it had written k",
		nemesis.BeforeSync:   "ran on at 15ms, null kept, 5ms after it was about to sync k",
		nemesis.AfterSync:    "ran on at 15ms, 1 kept, 5ms after it had synced k",
		nemesis.BeforeRename: "synced ran on at 1s, 1 kept, at no chosen moment",
	} {
		r, got := newRig(1, false, "a"), ""
		env := r.envs["a"]
		env.After(10*ms, func() {
			_ = nodes.DiskOf(env).Write("k", "1")
			nodes.DiskOf(env).Sync(func(error) { got += "synced " })
			env.After(ms, func() { got += "ran on " })
		})
		r.Apply(cluster.Change{Action: cluster.Kill, Nodes: []string{"a"}, Effect: nemesis.Outage{}, Aim: nemesis.Aim{Moment: moment, Hold: 5 * ms, Patience: time.Second}})
		var event cluster.Event
		for !isApplied(event) && r.Now() < time.Minute {
			event = r.Next(t.Context(), time.Minute)
		}
		if got += fmt.Sprintf("at %v, %v kept, %s", r.Now(), env.Load("k"), event.Text); !strings.HasPrefix(got, want) {
			t.Errorf("%s: %s", moment, got)
		}
	}
}

func TestCorruptionDamagesAWrittenValueForGood(t *testing.T) {
	const value = history.Value(`{"count":120}`)
	for seed := range uint64(40) {
		r := newRig(seed, false, "a")
		r.envs["a"].Save("saved", value)
		_ = nodes.DiskOf(r.envs["a"]).Write("written", value)
		did := r.onDisk(cluster.Affect, nemesis.Damage{Truncate: seed == 0})
		r.losePower(nemesis.Outage{})
		got := r.envs["a"].Load("written")
		if len(did) != 1 || did[0].File != "written" || r.envs["a"].Load("saved") != value {
			t.Fatalf("seed %d did %+v", seed, did)
		}
		if seed == 0 {
			if got != history.Null || did[0].LostBytes != int64(len(value)) {
				t.Errorf("a truncation left %v, and reported %+v", got, did)
			}
		} else if at := *did[0].FlippedAt; got == value || got == history.Null || len(got) == len(value) && bits.OnesCount8(got[at]^value[at]) != 1 {
			t.Errorf("seed %d left %v, with a flip at %d", seed, got, at)
		}
	}
}

func TestADiskFaultWarnsIfNoNodeWrites(t *testing.T) {
	r := newRig(1, false, "a")
	for _, want := range []bool{true, false} {
		r.Apply(cluster.Change{Action: cluster.Affect, Nodes: []string{"a"}, Effect: nemesis.DiskChange{}})
		if warned := r.wait(0)[0].Kind == cluster.Warned; warned != want {
			t.Errorf("warned is %v", warned)
		}
		_ = nodes.DiskOf(r.envs["a"]).Write("k", "1")
	}
}
