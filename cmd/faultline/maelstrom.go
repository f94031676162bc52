package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/faultline/faultline/internal/reports/terminal"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/spec/maelstrom"
	"github.com/faultline/faultline/internal/text"
)

const maelstromExample = `  faultline maelstrom test -w echo --bin ./echo.py --node-count 1 --time-limit 10
  faultline maelstrom test -w broadcast --bin ./node --node-count 25 --time-limit 20 --rate 100 --latency 100`

func maelstromCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "maelstrom",
		Short:   "Test a Maelstrom node, with Maelstrom's own flags",
		Example: maelstromExample,
		RunE: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 && args[0] == "serve" {
				return spec.Errorf("", "use `faultline serve` to look through runs")
			}
			return spec.Errorf("", "the only Maelstrom command is `faultline maelstrom test`")
		},
	}
	command.AddCommand(maelstromTestCommand())
	return command
}

type maelstromFlags struct {
	outputFlags
	maelstrom.Settings
	seed                                 uint64
	testCount                            int
	logStderr, logNetSend, logNetReceive bool
}

func maelstromTestCommand() *cobra.Command {
	var flags maelstromFlags
	command := &cobra.Command{
		Use:   "test --bin PROGRAM [flags] [ARG...]",
		Short: "Run a Maelstrom node under one of Maelstrom's workloads",
		Long: `Run a node that was written for Maelstrom, with Maelstrom's flags, defaults and
exit codes. Words left over become the node's arguments. The workloads are echo,
unique-ids, broadcast, g-set, g-counter, pn-counter, lin-kv, kafka,
txn-list-append and txn-rw-register.`,
		Example: maelstromExample,
		RunE: func(command *cobra.Command, args []string) error {
			test, err := flags.Test(args)
			if err != nil {
				return spec.Blame("", err)
			}
			if flags.testCount < 1 {
				return spec.Errorf("", "--test-count must be 1 or more, not %d", flags.testCount)
			}
			for n := 0; n < flags.testCount && err == nil; n++ {
				if command.Flags().Changed("seed") {
					test.Seed = new(flags.seed + uint64(n))
				}
				err = flags.runOnce(command, test, n+1)
			}
			return err
		},
	}
	flags.add(command)
	return command
}

func (f *maelstromFlags) runOnce(command *cobra.Command, test spec.Test, number int) error {
	plan, err := resolve.Resolve(test)
	if err != nil {
		return err
	}
	var options execute.Options
	if options.Dir, err = f.runDir(plan); err != nil {
		return err
	}
	if f.out != "" && f.testCount > 1 {
		options.Dir = filepath.Join(f.out, strconv.Itoa(number))
	}
	if f.logStderr {
		options.Log = func(node string, _ time.Duration, line string) {
			terminal.New(os.Stderr).Linef("%s: %s", node, trimLine(line))
		}
	}
	options.Watch = func(sent bool, line []byte) {
		if sent && f.logNetSend || !sent && f.logNetReceive {
			fmt.Fprintln(os.Stderr, map[bool]string{true: "send", false: "recv"}[sent], text.Printable(trimLine(string(line))))
		}
	}
	if (f.logNetSend || f.logNetReceive) && plan.Test.On != spec.OnSim {
		return spec.Errorf("", "--log-net-send and --log-net-recv work only on sim")
	}
	record, err := runShowingProgress(command.Context(), plan, options)
	if err != nil {
		return err
	}
	return printNewRun(record, f.json)
}

func trimLine(line string) string { return strings.TrimRight(line, "\r\n") }

func (f *maelstromFlags) add(command *cobra.Command) {
	f.outputFlags.add(command)
	set := command.Flags()
	set.StringVar(&f.Bin, "bin", "", "the node's `program`")
	set.StringVarP(&f.Workload, "workload", "w", "lin-kv", "the `name` of the workload")
	set.IntVar(&f.NodeCount, "node-count", 0, "how many nodes there are, named n0 and up (default five, named n1 to n5)")
	set.StringArrayVarP(&f.Node, "node", "n", nil, "the `name` of a node; may be repeated")
	set.StringSliceVar(&f.Nodes, "nodes", nil, "the `names` of the nodes, with commas between")
	set.StringVar(&f.NodesFile, "nodes-file", "", "a `file` with the name of a node on each line")
	set.StringVar(&f.Concurrency, "concurrency", "1n", "the `number` of clients; with n after it, for each node")
	set.IntVar(&f.TimeLimit, "time-limit", 60, "how many `seconds` the load lasts")
	set.Float64Var(&f.Rate, "rate", 5, "requests a second, over all clients")
	set.IntVar(&f.Latency, "latency", 0, "the mean delay between nodes, in `milliseconds`")
	set.StringVar(&f.LatencyDist, "latency-dist", "constant", "the `distribution` of the delay: constant, uniform or exponential")
	set.StringSliceVar(&f.Nemesis, "nemesis", nil, "the `faults`: partition, kill, pause, or any other of faultline's")
	set.Float64Var(&f.NemesisInterval, "nemesis-interval", 10, "the mean `seconds` between the start and the stop of a fault")
	set.StringVar(&f.Topology, "topology", "grid", "the `shape` of broadcast's neighbours: grid, line, total, tree, tree2, tree3 or tree4")
	set.StringVar(&f.Availability, "availability", "", "the `share` of operations that must succeed: total, or from 0 to 1")
	set.IntVar(&f.KeyCount, "key-count", 0, "how many keys are in use at a time (default 10, and 3 for lin-kv)")
	set.StringVar(&f.ConsistencyModels, "consistency-models", "strict-serializable", "the isolation `levels` that transactions must keep, with commas between")
	set.IntVar(&f.MaxTxnLength, "max-txn-length", 4, "the most steps in a transaction")
	set.IntVar(&f.MaxWritesPerKey, "max-writes-per-key", 16, "how many writes a key of kafka or of a transaction workload takes before a fresh one replaces it")
	set.IntVar(&f.testCount, "test-count", 1, "how many runs to make; it stops at the first that is not valid")
	set.BoolVar(&f.logStderr, "log-stderr", false, "also print the nodes' logs")
	set.BoolVar(&f.logNetSend, "log-net-send", false, "print each message that a node sends")
	set.BoolVar(&f.logNetReceive, "log-net-recv", false, "print each message that a node receives")
	set.StringVar(&f.On, "on", string(spec.OnSim), "the `backend`: sim, local or docker")
	set.Uint64Var(&f.seed, "seed", 0, "the seed (default random)")
	_ = command.MarkFlagRequired("bin")

	// Maelstrom takes these too, and they mean nothing to local processes.
	for _, name := range []string{"username", "password", "ssh-private-key"} {
		set.String(name, "", "ignored")
		_ = set.MarkHidden(name)
	}
	for _, name := range []string{"strict-host-key-checking", "no-ssh", "leave-db-running", "logging-json"} {
		set.Bool(name, false, "ignored")
		_ = set.MarkHidden(name)
	}
}
