package nemesis

import (
	"errors"
	"fmt"
	"regexp"

	"github.com/faultline/faultline/internal/params"
)

// Trigger is something that sets a fault off.
type Trigger string

// The triggers. A fault of the shape one that names no node hits the node in question:
// the new leader, the one that restarted, or the one that wrote the line.
const (
	LeaderChange Trigger = "leader-change"
	Restarted    Trigger = "restart"
	Logged       Trigger = "log"
)

// The parameters that have planned faults set off.
var (
	TriggersParam = params.Spec{
		Name: "triggers", Kind: params.Choices, Choices: []string{string(LeaderChange), string(Restarted)},
		Doc: "what sets off every second fault",
	}
	TriggerLogParam = params.Spec{Name: "trigger-log", Kind: params.Text, Doc: "a regular expression for a log line that sets off every second fault"}
)

func (f *Fault) checkTrigger() error {
	if f.Log != "" && f.After == "" {
		f.After = Logged
	}
	if err := spell(&f.After, "trigger", []Trigger{LeaderChange, Restarted, Logged}); err != nil {
		return err
	}
	if (f.After == Logged) != (f.Log != "") {
		return errors.New("log and `after: log` go together")
	}
	if f.Later > 0 && f.After == "" {
		return errors.New("later means nothing without after")
	}
	if _, err := regexp.Compile(f.Log); err != nil {
		return fmt.Errorf("log is not a regular expression: %w", err)
	}
	return nil
}

// AskedTriggers returns those that a test's parameters name.
func AskedTriggers(values params.Values) (triggers []Trigger) {
	for _, name := range values.List(TriggersParam.Name) {
		triggers = append(triggers, Trigger(name))
	}
	if values[TriggerLogParam.Name] != "" {
		triggers = append(triggers, Logged)
	}
	return triggers
}

// setOff gives the triggers that the test names to every second fault of a kind. The first
// keeps its time, since without it nothing might ever restart or change its leader.
func (p Planning) setOff(faults []Fault) {
	triggers := AskedTriggers(p.Params)
	for i := 1; i < len(faults) && len(triggers) > 0; i += 2 {
		f := &faults[i]
		if f.After != "" {
			continue
		}
		// It is armed as the fault before it strikes, whose consequences are the likeliest trigger.
		f.At, f.Wait, f.Optional = faults[i-1].At, 0, true
		if f.After = triggers[i/2%len(triggers)]; f.After == Logged {
			f.Log = p.Params[TriggerLogParam.Name]
		}
	}
}
