// Package maelstrom turns the flags of `maelstrom test` into a test.
package maelstrom

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

const (
	defaultNodes = 5
	// finalWait is how long Maelstrom lets the workloads that end with final reads settle.
	finalWait = 10 * time.Second
)

var endWithFinalReads = []string{"broadcast", "g-set", "g-counter", "pn-counter", "kafka"}

// Settings are the flags, in Maelstrom's own names and units.
type Settings struct {
	Bin, Workload, On               string
	NodeCount                       int
	Node, Nodes                     []string
	NodesFile, Concurrency          string
	TimeLimit, Latency, KeyCount    int
	Rate, NemesisInterval           float64
	Nemesis                         []string
	LatencyDist, Topology           string
	Availability, ConsistencyModels string
	MaxTxnLength, MaxWritesPerKey   int
}

// Test returns the test, whose program gets args.
func (s Settings) Test(args []string) (test spec.Test, err error) {
	if s.TimeLimit < 1 || s.TimeLimit > int(spec.MaxDuration.Seconds()) {
		return test, fmt.Errorf("--time-limit must be from 1 to %.0f seconds, not %d", spec.MaxDuration.Seconds(), s.TimeLimit)
	}
	test = spec.Test{
		Program: &spec.Program{}, On: spec.Backend(s.On), Workload: text.Fold(s.Workload), Rate: s.Rate,
		Duration: text.Duration(time.Duration(s.TimeLimit) * time.Second), Settle: text.Duration(time.Millisecond),
	}
	if slices.Contains(endWithFinalReads, test.Workload) {
		test.Settle = text.Duration(finalWait)
	}
	if s.Rate == 0 {
		test.Turns = spec.Turns{}
	}
	if test.Workload == "lin-kv" {
		test.Timeout = text.Duration(max(time.Second, 10*time.Duration(s.Latency)*time.Millisecond))
	}
	test.Program.SetArgs(args)
	if test.Program.Bin, err = spec.ProgramPath(s.Bin); err != nil {
		return test, err
	}
	if test.Names, err = s.names(); err != nil {
		return test, err
	}
	if test.Clients, err = s.clients(len(test.Names)); err != nil {
		return test, err
	}
	if err = s.addFaults(&test); err != nil {
		return test, err
	}
	test.Params = s.params(test)
	return test, nil
}

// addFaults leaves out a fault that needs more nodes, where Maelstrom would run it to no effect.
func (s Settings) addFaults(test *spec.Test) error {
	faults := slices.Clone(s.Nemesis)
	if kill := slices.Index(faults, "kill"); kill >= 0 {
		faults[kill] = string(nemesis.Crash)
	}
	if err := test.Faults.UnmarshalText([]byte(strings.Join(faults, ","))); err != nil {
		return err
	}
	test.Faults = slices.DeleteFunc(test.Faults, func(kind nemesis.Kind) bool {
		least := leastNodes(kind)
		if least <= len(test.Names) {
			return false
		}
		test.Notes = append(test.Notes, fmt.Sprintf("--nemesis %s needs %d nodes or more, so this run had no such fault", kind, least))
		return true
	})
	return nil
}

func leastNodes(kind nemesis.Kind) int {
	definition := nemesis.Builtin().Find(kind)
	switch {
	case definition == nil:
		return 1
	case kind.OnLinks():
		return max(2, definition.LeastNodes)
	}
	return definition.LeastNodes
}

func (s Settings) params(test spec.Test) map[string]string {
	values := map[string]string{
		"latency": fmt.Sprint(s.Latency, "ms"), "latency-dist": s.LatencyDist,
		"fault-interval": params.FormatNumber(s.NemesisInterval) + "s",
	}
	if slices.Contains(test.Faults, nemesis.Partition) {
		values["partition-shapes"], values["every-shape"] = "one,majority,ring", "false"
	}
	count := func(name string, n int) {
		if n != 0 {
			values[name] = strconv.Itoa(n)
		}
	}
	switch test.Workload {
	case "broadcast":
		values["topology"] = s.Topology
	case "echo":
		values["answer-all"] = "true"
	case "lin-kv":
		count("keys", s.KeyCount)
	case "kafka":
		count("keys", s.KeyCount)
		values["max-writes-per-key"] = strconv.Itoa(s.MaxWritesPerKey)
		values["commits"] = "false" // Maelstrom never looks at them
	case "txn-list-append", "txn-rw-register", "list-append", "rw-register":
		count("keys", s.KeyCount)
		values["max-writes-per-key"], values["max-txn-length"] = strconv.Itoa(s.MaxWritesPerKey), strconv.Itoa(s.MaxTxnLength)
		values["consistency"] = s.ConsistencyModels
	}
	if text.Fold(s.Availability) == "total" {
		values["availability"] = "1"
	} else if s.Availability != "" {
		values["availability"] = s.Availability
	}
	return values
}

func (s Settings) names() ([]string, error) {
	if s.NodeCount < 0 || s.NodeCount > spec.MaxRealNodes {
		return nil, fmt.Errorf("--node-count must be from 1 to %d, not %d", spec.MaxRealNodes, s.NodeCount)
	}
	if s.NodeCount > 0 {
		return numbered(0, s.NodeCount), nil
	}
	names := slices.Concat(s.Node, s.Nodes)
	if s.NodesFile != "" {
		file, err := os.Open(s.NodesFile)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		data, err := io.ReadAll(io.LimitReader(text.UTF8(file), spec.MaxFileBytes))
		if names = append(names, strings.Fields(string(data))...); err != nil || len(names) == 0 {
			return nil, errors.Join(fmt.Errorf("%s names no node", s.NodesFile), err)
		}
	}
	if len(names) == 0 {
		return numbered(1, defaultNodes), nil
	}
	return names, nil
}

func numbered(first, count int) []string {
	names := make([]string, count)
	for i := range names {
		names[i] = nemesis.NodeName(first + i)
	}
	return names
}

func (s Settings) clients(nodes int) (int, error) {
	digits, perNode := strings.CutSuffix(s.Concurrency, "n")
	count, err := strconv.Atoi(digits)
	if err != nil || count < 1 || count > spec.MaxClients {
		return 0, fmt.Errorf("--concurrency must be a number from 1 to %d, with or without n after it, not %q", spec.MaxClients, s.Concurrency)
	}
	if perNode {
		count *= nodes
	}
	return count, nil
}
