package server

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/hosted"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

const customFaultTimeout = time.Minute

// WithCustomFaults lets a system that is not a server take the test's own faults.
// Their commands run as a server's would.
func WithCustomFaults(system hosted.System, test spec.Test) (hosted.System, error) {
	if len(test.CustomFaults) == 0 {
		return system, nil
	}
	s := &server{test: test, roles: []*role{{Role: new(spec.Server).ResolvedRoles(nil)[0]}}}
	system.Custom, system.Hide = s.runCustomFault, s.secrets.Hide
	var err error
	system.Uploads, err = withPrograms(system.Uploads, customCommands(test), test.On == spec.OnLocal)
	return system, err
}

func customKey(kind string, stop bool) string {
	if stop {
		return "custom-faults." + kind + ".stop"
	}
	return "custom-faults." + kind + ".start"
}

// customCommands returns the commands of the test's own faults, by their keys.
func customCommands(test spec.Test) map[string]spec.Command {
	commands := map[string]spec.Command{}
	for kind, fault := range test.CustomFaults {
		for _, stop := range []bool{false, true} {
			if command := fault.Step(stop); command != "" {
				commands[customKey(kind, stop)] = command
			}
		}
	}
	return commands
}

func (s *server) runCustomFault(ctx context.Context, n *hosted.Node, step nemesis.Custom) error {
	key := customKey(string(step.Kind), step.Stop)
	filler, err := s.fillerAt(n)
	if err != nil {
		return err
	}
	process, err := filler.command(key, customCommands(s.test)[key])
	if err != nil {
		return err
	}
	process.Name = string(step.Kind)
	limited, cancel := context.WithTimeoutCause(ctx, customFaultTimeout, fmt.Errorf("it took over %v", customFaultTimeout))
	defer cancel()
	if _, err = n.Agent.Run(limited, process); err == nil || ctx.Err() != nil {
		return err
	}
	return &hosted.Missed{Why: inOneLine(err)}
}

// inOneLine gives a command's failure with only the last line that it printed.
func inOneLine(err error) string {
	const mostBytes = 200
	failed, printed := errors.AsType[*agent.CommandError](err)
	if !printed {
		return strings.Join(strings.Fields(err.Error()), " ")
	}
	output := strings.TrimSpace(failed.Printed)
	last := output[strings.LastIndexByte(output, '\n')+1:]
	return strings.Join(strings.Fields(failed.Failure), " ") + ": " + text.Printable(text.Shorten(last, mostBytes))
}
