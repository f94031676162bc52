package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/run/catalogue"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

// outputFlags say where a command's results go.
type outputFlags struct {
	out  string
	json bool
}

func (f *outputFlags) add(command *cobra.Command) {
	command.Flags().StringVar(&f.out, "out", "", "write to this `folder`, not a new one under runs/")
	command.Flags().BoolVar(&f.json, "json", false, "print JSON on stdout, one object a line")
	_ = command.MarkFlagDirname("out")
}

// dir returns --out, or else makes a new folder.
func (f *outputFlags) dir(name string) (string, error) {
	if f.out != "" {
		return f.out, nil
	}
	return store.New(store.RunsDir, name)
}

// runDir is dir for a run, which leaves no folder if its program cannot start.
func (f *outputFlags) runDir(plan *resolve.Plan) (string, error) {
	if _, err := plan.FindProgram(); err != nil {
		return "", err
	}
	return f.dir(plan.Test.Name)
}

// runFlags are shared by the commands that run tests. They override the test's file.
type runFlags struct {
	outputFlags
	set *pflag.FlagSet

	given            spec.Test
	seed             uint64
	on, faults       string
	swarm            string
	params, hosts    []string
	bin, agent       string
	files            []string
	stream, lockstep bool
}

func (f *runFlags) add(command *cobra.Command) {
	f.outputFlags.add(command)
	f.set = command.Flags()
	f.set.StringVar(&f.on, "on", "", "the `backend`: sim, exact, local, docker or ssh (default sim for a built-in system, else local)")
	f.set.Uint64Var(&f.seed, "seed", 0, "the seed (default random)")
	f.set.IntVar(&f.given.Nodes, "nodes", 0, "how many nodes the run begins with")
	f.set.IntVar(&f.given.Clients, "clients", 0, "how many clients there are")
	f.set.Float64Var(&f.given.Rate, "rate", 0, "operations a second, over all clients")
	f.set.Var(&f.given.Duration, "duration", "how long the load and the faults last, such as 30s")
	f.set.Var(&f.given.Timeout, "client-timeout", "how long a client waits for an answer")
	f.set.Var(&f.given.Settle, "settle", "how long the system gets after healing, before the final reads (default: until its nodes agree)")
	f.set.StringVar(&f.given.Workload, "workload", "", "the `name` of the workload")
	f.set.StringVar(&f.faults, "faults", "", "the `kinds` of fault, such as partition,crash, or none")
	f.set.StringVar(&f.swarm, "swarm", "", "the `conditions` that the seed varies: load, mix, keys, pace, faults, all or none (default all in a campaign, else none)")
	f.set.StringVar(&f.given.Bug, "bug", "", "the `name` of a planted bug to switch on")
	f.set.StringArrayVar(&f.params, "param", nil, "set a parameter, as `NAME=VALUE`; may be repeated")
	f.set.StringSliceVar(&f.hosts, "hosts", nil, "the SSH `hosts`, such as a,b,c")
	f.set.StringVar(&f.agent, "agent", "", "the `path` of a faultline built for the hosts, if this one does not run there")
	f.set.StringVar(&f.bin, "bin", "", "the `program` to test, which speaks JSON lines; its arguments follow --")
	f.set.StringArrayVar(&f.files, "file", nil, "the `path` of a further file that the program needs; may be repeated")
	f.set.BoolVar(&f.stream, "stream", false, "carry the program's messages reliably and in order")
	f.set.BoolVar(&f.lockstep, "lockstep", false, "the program speaks lockstep, so it runs in virtual time on sim")
	for _, name := range []string{"duration", "client-timeout", "settle"} {
		f.set.Lookup(name).DefValue = "0" // keeps "(default 0s)" out of the help
	}
	addCompletions(command)
}

// test returns the test that the arguments name, with the flags applied.
func (f *runFlags) test(command *cobra.Command, args []string) (test spec.Test, err error) {
	var programArgs []string
	if dash := command.ArgsLenAtDash(); dash >= 0 {
		args, programArgs = args[:dash], args[dash:]
	}
	switch {
	case len(args) > 1:
		err = fmt.Errorf("expected one system or test file, got %s", text.ShellWords(args...))
	case len(args) == 1:
		test, err = namedTest(args[0])
	case f.bin == "":
		err = errors.New("name a built-in system, a test file, or a program with --bin; `faultline list` shows the systems")
	}
	if err == nil {
		err = f.apply(&test)
	}
	if err == nil && len(programArgs) > 0 {
		if test.Program == nil {
			return test, spec.Errorf("", "the words after -- are a program's arguments, and there is no --bin")
		}
		test.Program.SetArgs(programArgs)
	}
	return test, spec.Blame("", err)
}

// namesFile reports whether an argument means a file, not a built-in system.
func namesFile(name string) bool {
	if _, err := catalogue.FindSystem(name); err == nil {
		return false
	}
	_, err := os.Stat(name)
	return err == nil || strings.ContainsAny(name, `./\`)
}

func namedTest(name string) (spec.Test, error) {
	if !namesFile(name) {
		return spec.Test{System: name}, nil
	}
	if store.IsRun(name) {
		return spec.Test{}, fmt.Errorf("%s is a run folder; repeat it with %s", name, text.ShellWords("faultline", "replay", name))
	}
	return spec.Load(name)
}

// apply overrides the test with each flag that was given.
func (f *runFlags) apply(test *spec.Test) error {
	var errs []error
	f.set.Visit(func(flag *pflag.Flag) {
		if err := f.applyOne(flag.Name, test); err != nil {
			errs = append(errs, fmt.Errorf("--%s: %w", flag.Name, err))
		}
		test.Source.Override(flag.Name)
	})
	if len(errs) > 0 {
		return spec.Blame("", errs[0])
	}
	return spec.Blame("", cmp.Or(f.applyAgent(test), f.applyProgram(test)))
}

func (f *runFlags) applyOne(name string, test *spec.Test) error {
	// In a test, zero stands for the default; typed as a flag, it is a mistake.
	aboveZero := func(holds bool) error {
		if !holds {
			return errors.New("the value must be above 0")
		}
		return nil
	}
	switch name {
	case "on":
		test.On = spec.Backend(f.on)
		return test.On.Validate()
	case "seed":
		test.Seed = new(f.seed)
	case "nodes":
		if test.Nodes = f.given.Nodes; len(test.Names) > test.Nodes && test.Nodes > 0 {
			test.Names = test.Names[:test.Nodes]
		}
		return aboveZero(test.Nodes > 0)
	case "clients":
		test.Clients = f.given.Clients
		return aboveZero(test.Clients > 0)
	case "rate":
		test.Rate = f.given.Rate
		return aboveZero(test.Rate > 0)
	case "duration":
		test.Duration = f.given.Duration
		return aboveZero(test.Duration > 0)
	case "client-timeout":
		test.Timeout = f.given.Timeout
		return aboveZero(test.Timeout > 0)
	case "settle":
		test.Settle = f.given.Settle
		return aboveZero(test.Settle > 0)
	case "workload":
		test.Workload = f.given.Workload
	case "faults":
		test.Schedule = nil
		return test.Faults.UnmarshalText([]byte(f.faults))
	case "swarm":
		return test.Swarm.UnmarshalText([]byte(f.swarm))
	case "bug":
		if test.Bug = f.given.Bug; text.Fold(test.Bug) == "none" {
			test.Bug = ""
		}
	case "param":
		return f.applyParams(test)
	case "hosts":
		test.SSH = copyOf(test.SSH)
		test.SSH.Hosts = f.hosts
		if !f.set.Changed("on") {
			test.On = spec.OnSSH
		}
	}
	return nil
}

func (f *runFlags) applyParams(test *spec.Test) error {
	given, err := params.ParsePairs(f.params)
	merged := map[string]string{}
	for name, value := range test.Params {
		if _, replaced := given[text.Fold(name)]; replaced {
			test.Source.Override("params." + name)
		} else {
			merged[name] = value
		}
	}
	maps.Copy(merged, given)
	test.Params = merged
	return err
}

// copyOf returns settings that can be changed without touching another test's.
func copyOf[T any](settings *T) *T {
	if settings == nil {
		return new(T)
	}
	return new(*settings)
}

func (f *runFlags) applyAgent(test *spec.Test) error {
	if f.agent == "" {
		return nil
	}
	path, err := filepath.Abs(f.agent)
	switch text.Fold(string(test.On)) {
	case string(spec.OnSSH):
		test.SSH = copyOf(test.SSH)
		test.SSH.Agent = spec.Path(path)
	case string(spec.OnDocker):
		test.Docker = copyOf(test.Docker)
		test.Docker.Agent = spec.Path(path)
	default:
		return errors.New("--agent is for --on ssh and --on docker")
	}
	return err
}

func (f *runFlags) applyProgram(test *spec.Test) (err error) {
	if f.bin == "" && len(f.files) == 0 && !f.stream && !f.lockstep {
		return nil
	}
	program := copyOf(test.Program)
	if test.Program == nil && f.bin == "" {
		return errors.New("--file, --stream and --lockstep describe a program, and there is no --bin")
	}
	if f.bin != "" {
		if program.Bin, err = spec.ProgramPath(f.bin); err != nil {
			return err
		}
	}
	for _, file := range f.files {
		path, err := filepath.Abs(file)
		if err != nil {
			return err
		}
		program.Files = append(slices.Clip(program.Files), spec.Path(path))
	}
	program.Stream, program.Lockstep = program.Stream || f.stream, program.Lockstep || f.lockstep
	test.Program = program
	return nil
}

// words returns the given flags as command-line words, apart from the output
// flags and those left out.
func (f *runFlags) words(leftOut ...string) []string {
	var words []string
	f.set.Visit(func(flag *pflag.Flag) {
		if flag.Name == "out" || flag.Name == "json" || slices.Contains(leftOut, flag.Name) {
			return
		}
		switch value := flag.Value.(type) {
		case pflag.SliceValue:
			for _, item := range value.GetSlice() {
				words = append(words, "--"+flag.Name, item)
			}
		default:
			if flag.Value.Type() != "bool" {
				words = append(words, "--"+flag.Name, value.String())
			} else if value.String() == "true" {
				words = append(words, "--"+flag.Name)
			}
		}
	})
	return words
}

// suggestFlag adds the nearest flag to the complaint about an unknown one.
func suggestFlag(command *cobra.Command, err error) error {
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok || unknown.GetSpecifiedShortnames() != "" {
		return err
	}
	var names []string
	command.Flags().VisitAll(func(flag *pflag.Flag) { names = append(names, "--"+flag.Name) })
	name, mismatch := text.Match("flag", "--"+unknown.GetSpecifiedName(), names)
	if mismatch == nil {
		return fmt.Errorf("%w; did you mean %s?", err, name)
	}
	return mismatch
}
