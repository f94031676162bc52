package resolve

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/random"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/internal/workloads/workload"
)

// swarm lets a seed choose a run's conditions, as in swarm testing (Groce and others,
// 2012). Any one setting hides some bugs: a steady load never fills a queue, and many
// keys make conflicts rare. Each condition keeps its usual value on half of the seeds,
// or on three in four for a built-in system, whose usual values are known to bring bugs out.
type swarm struct {
	// usual is the plan with nothing varied, and test is what is being made of the given test.
	usual      *Plan
	test       spec.Test
	key        random.Key
	conditions []string
}

const faultCondition = "fault="

// resolveSwarm writes the seed's choices into the test as ordinary settings. The
// plan's test therefore has no swarm, and a run folder repeats without one.
func resolveSwarm(test spec.Test, parts Parts) (*Plan, error) {
	varied := test.Swarm
	test.Swarm = nil
	usual, err := ResolveWith(test, parts)
	if err != nil || test.Turns != nil { // chosen turns mean something only under the load that they were chosen from
		return usual, err
	}
	test.Seed, test.Params = usual.Test.Seed, maps.Collect(maps.All(test.Params))
	s := swarm{usual: usual, test: test}
	steps := map[spec.Condition]func(){
		spec.VaryLoad: s.varyLoad, spec.VaryMix: s.varyMix, spec.VaryKeys: s.varyKeys, spec.VaryPace: s.varyPace, spec.VaryFaults: s.varyFaults,
	}
	for _, condition := range varied {
		s.key = random.Key(*test.Seed).Named("conditions").Named(string(condition))
		steps[condition]()
	}
	plan, err := ResolveWith(s.test, parts)
	if err != nil {
		// The user asked for none of this, so choices that do not fit the test are dropped, not refused.
		plan, s.conditions = usual, nil
	}
	plan.Conditions = append(s.conditions, plan.FaultConditions()...)
	return plan, nil
}

// FaultConditions names the kinds of fault that are on. A built-in system's seed chooses among them even with no swarm.
func (p *Plan) FaultConditions() (conditions []string) {
	for _, kind := range p.Test.Faults {
		conditions = append(conditions, faultCondition+string(kind))
	}
	return conditions
}

// Varies reports whether some seed of the plan's test gives another run than it would without a swarm.
func (p *Plan) Varies() bool {
	chosen := slices.ContainsFunc(p.Conditions, func(condition string) bool { return !strings.HasPrefix(condition, faultCondition) })
	return chosen || len(p.Conditions) > 0 && (p.UsersNodes() || !p.Simulated())
}

// choose returns usual or one of the others, and notes the choice under the name.
func (s *swarm) choose(name, usual string, others ...string) string {
	choice, oneIn := usual, 4
	if s.usual.UsersNodes() {
		oneIn = 2
	}
	if len(others) > 0 && s.key.Below(oneIn) == 1 {
		choice = others[s.key.With(1).Below(len(others))]
	}
	s.conditions = append(s.conditions, name+"="+choice)
	return choice
}

// open reports whether the test takes a parameter, and neither it nor its system has set it.
func (s *swarm) open(name string) bool {
	for given := range s.test.Params {
		if text.Fold(given) == name {
			return false
		}
	}
	return s.usual.defaults().Params[name] == "" && s.takes(name)
}

func (s *swarm) takes(name string) bool {
	return slices.ContainsFunc(s.usual.ParamSpecs(), func(p params.Spec) bool { return p.Name == name })
}

const (
	// A test with fewer turns has no load to speak of, such as one of a membership protocol.
	leastLoadTurns = 30
	// A trickle has a fifth of the usual rate, but enough operations in all for each kind to succeed.
	trickleShare      = 0.2
	leastTrickleTurns = 100
	// Saturation multiplies the rate. Where time is virtual every operation costs wall time, so it goes less far.
	realSaturation, virtualSaturation = 20, 4
	// mostTurns bounds a saturated run. Without keys all turns meet one object, whose reads may grow with it.
	mostTurns, mostTurnsWithoutKeys = 100_000, 10_000
	burstFactor                     = "10"
)

func (s *swarm) varyLoad() {
	usual, seconds := s.usual.Test.Rate, s.usual.Test.Duration.D().Seconds()
	if s.test.Rate != 0 || !s.open(Burst.Name) || usual*seconds < leastLoadTurns {
		return
	}
	if !s.usual.UsersNodes() && s.usual.hasTimeBounds() {
		return // its rate is set by those bounds, and any other meets the system's races less often
	}
	factor, turns := float64(realSaturation), float64(mostTurnsWithoutKeys)
	if s.usual.Exact() {
		factor = virtualSaturation
	}
	if s.takes("keys") {
		turns = mostTurns
	}
	rates := map[string]float64{
		"trickle":    float64(int(max(usual*trickleShare, leastTrickleTurns/seconds) + 1)),
		"saturation": float64(int(min(usual*factor, turns/seconds, spec.MaxRate))),
	}
	var loads []string
	if rates["trickle"] <= usual/2 {
		loads = append(loads, "trickle")
	}
	if s.mayOverload() && seconds >= 2 {
		loads = append(loads, "bursts")
	}
	if s.mayOverload() && rates["saturation"] >= 2*usual {
		loads = append(loads, "saturation")
	}
	load := s.choose("load", "steady", loads...)
	if s.test.Rate = rates[load]; load == "bursts" {
		s.test.Params[Burst.Name] = burstFactor
	}
}

// mayOverload reports whether a correct system stays valid when it falls behind. In the
// simulator a built-in system computes in no time, so no load makes it fall behind.
func (s *swarm) mayOverload() bool {
	if s.usual.Params.Has(Availability.Name) {
		return false
	}
	return s.usual.Simulated() && !s.usual.UsersNodes() || !s.usual.hasDeadlines() && !s.usual.NeedsQuietMachine()
}

// hasDeadlines reports whether a correct system could fail the test by being slow.
func (p *Plan) hasDeadlines() bool {
	return p.UsersNodes() && p.Test.Settle > 0 || p.Params.Has(Availability.Name) || p.Params.Has(Recovery.Name)
}

// NeedsQuietMachine reports whether a busy machine could break the test's deadlines or the system's time bounds.
func (p *Plan) NeedsQuietMachine() bool {
	return !p.Exact() && (p.hasDeadlines() || p.hasTimeBounds())
}

func (p *Plan) hasTimeBounds() bool {
	profile := p.Terms.Profile
	return profile.Delay > 0 || profile.Skew > 0 || profile.ChurnBound > 0
}

func (s *swarm) varyMix() {
	// In a shorter run the rarer kind of operation might never succeed, and then nothing could be judged.
	const leastTurns = 300
	if !s.open(workload.Reads.Name) || cmp.Or(s.test.Rate, s.usual.Test.Rate)*s.usual.Test.Duration.D().Seconds() < leastTurns {
		return
	}
	shares := map[string]string{"mostly-updates": "0.1", "mostly-reads": "0.8"}
	if share := shares[s.choose("mix", "usual", "mostly-updates", "mostly-reads")]; share != "" {
		s.test.Params[workload.Reads.Name] = share
	}
}

func (s *swarm) varyKeys() {
	if !s.open("keys") || !s.usual.Params.Has("keys") {
		return
	}
	usual := s.usual.Params.Int("keys")
	others := []string{strconv.Itoa(4 * usual)}
	for _, p := range s.usual.ParamSpecs() {
		if fewest := max(1, int(p.Min)); p.Name == "keys" && fewest < usual {
			others = append(others, strconv.Itoa(fewest))
		}
	}
	s.test.Params["keys"] = s.choose("keys", strconv.Itoa(usual), others...)
}

// varyPace is for real processes only. In the simulator the planner gives each seed its own pace anyway.
func (s *swarm) varyPace() {
	if s.test.Schedule != nil || len(s.usual.Schedule) == 0 || s.usual.Simulated() || !s.open("fault-interval") {
		return
	}
	if slices.ContainsFunc(s.usual.Test.Faults, func(kind nemesis.Kind) bool { return s.usual.Params.Has(kind.ShapesParam()) }) {
		return // only at its own pace does the planner make room for every shape that was asked for
	}
	load := s.usual.Test.Duration.D()
	intervals := map[string]time.Duration{"fast": min(load/20, 3*time.Second), "slow": min(load/4, 30*time.Second)}
	if interval := intervals[s.choose("pace", "usual", "fast", "slow")].Truncate(time.Millisecond); interval > 0 {
		s.test.Params["fault-interval"] = interval.String()
	}
}

// varyFaults switches on some of the kinds. A user's system has none by default, so the
// kinds that its test lists are the ones to choose from. Listing a built-in system's fixes them.
func (s *swarm) varyFaults() {
	listed := s.test.Faults != nil
	if s.test.Schedule != nil || listed && !s.usual.UsersNodes() || !listed && s.usual.Simulated() {
		return // in the last case the defaults are a subset already
	}
	if s.usual.Params.Has(nemesis.TriggersParam.Name) || s.usual.Params.Has(nemesis.TriggerLogParam.Name) {
		return // one kind may be there to set off another
	}
	kinds, always := s.usual.Test.Faults, slices.Clone(s.usual.defaults().Always)
	for _, kind := range kinds {
		if s.usual.tunedBy(kind) != "" {
			always = append(always, kind)
		}
	}
	s.test.Faults = append(spec.Faults{}, nemesis.Swarm(*s.test.Seed, kinds, always)...)
}
