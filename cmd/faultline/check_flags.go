package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/formats/export"
	"github.com/faultline/faultline/internal/checkers/formats/files"
	"github.com/faultline/faultline/internal/checkers/formats/reader"
	"github.com/faultline/faultline/internal/checkers/models"
	"github.com/faultline/faultline/internal/checkers/objects"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/reports/html"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/reports/terminal"
	"github.com/faultline/faultline/internal/run/execute"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

type checkFlags struct {
	model, timeout, maxMemory string
	params                    []string
	json                      bool
	report, export            string
	order, written            string

	// resolve fills in these. Without --model, check is nil.
	check   checkers.Checker
	limits  budget.Limits
	reading files.Options
}

func (f *checkFlags) add(command *cobra.Command) {
	set := command.Flags()
	set.StringVar(&f.model, "model", "", "the `model` to judge by; a run folder knows its own")
	set.StringArrayVar(&f.params, "param", nil, "a parameter of the model, as `NAME=VALUE`; may be repeated")
	set.StringVar(&f.timeout, "timeout", "2m", "give up on a file after this `duration`; 0 is never")
	set.StringVar(&f.maxMemory, "max-memory", "", "give up on a file at this `size`, such as 512MiB; 0 is never (default half the memory, at most 8GiB)")
	set.StringVar(&f.order, "order", "", "what says which entry came first, `lines|time` (default lines, and a doubt is reported)")
	set.StringVar(&f.written, "written", "", "which line of a write holds its value, `invocation|completion` (default invocation, and a doubt is reported)")
	set.BoolVar(&f.json, "json", false, "print JSON on stdout, one object a file")
	set.StringVar(&f.report, "report", "", "write an HTML report to this `file`")
	set.StringVar(&f.export, "export", "", "write the history as Jepsen's EDN to this `file`, or - for stdout; needs no model")
	_ = command.MarkFlagFilename("report", "html")
	_ = command.RegisterFlagCompletionFunc("model", func(*cobra.Command, []string, string) (names []string, _ cobra.ShellCompDirective) {
		for _, m := range models.All() {
			names = append(names, cobra.CompletionWithDesc(m.Name, m.Doc))
		}
		return names, cobra.ShellCompDirectiveNoFileComp
	})
}

// resolve checks the flags, and returns the paths to judge.
func (f *checkFlags) resolve(paths []string) ([]string, error) {
	if info, err := os.Stdin.Stat(); len(paths) == 0 && err == nil && info.Mode()&os.ModeCharDevice == 0 {
		paths = []string{"-"}
	}
	for _, step := range []func() error{
		func() error { return f.validate(paths) }, func() error { return f.resolveModel(paths) }, f.resolveLimits, f.resolveReading,
	} {
		if err := step(); err != nil {
			return nil, spec.Blame("", err)
		}
	}
	return paths, nil
}

func (f *checkFlags) validate(paths []string) error {
	switch stdin := slices.Index(paths, "-"); {
	case len(paths) == 0:
		return errors.New("name a history file, a run folder, or - for standard input")
	case stdin >= 0 && slices.Contains(paths[stdin+1:], "-"):
		return errors.New("standard input can be read only once")
	case len(paths) > 1 && f.report+f.export != "":
		return fmt.Errorf("--report and --export take one history, not %d", len(paths))
	case f.export == "-" && f.json:
		return errors.New("--export - and --json cannot share stdout; export to a file")
	case f.report == "-" || (f.report != "" && f.report == f.export):
		return errors.New("--report needs a file of its own")
	}
	input, _ := os.Stat(files.Find(paths[0])) // a missing file is reported when it is read
	if paths[0] == "-" {
		input, _ = os.Stdin.Stat()
	}
	for _, path := range []string{f.report, f.export} {
		if output, err := os.Stat(path); err == nil && os.SameFile(input, output) {
			return fmt.Errorf("%s is the history itself, and would be overwritten", path)
		}
	}
	return nil
}

func (f *checkFlags) resolveModel(paths []string) error {
	if f.model == "" {
		return f.validateWithoutModel(paths)
	}
	model, err := models.Find(f.model)
	if err != nil {
		return err
	}
	given, err := params.ParsePairs(f.params)
	if err != nil {
		return err
	}
	values, err := params.Resolve(model.Params, given)
	if err != nil {
		return err
	}
	f.model = model.Name
	if f.check, err = model.New(values); err != nil {
		return err
	}
	if nilRead := objects.NilRead.Name; values.Has(nilRead) && !slices.ContainsFunc(slices.Collect(maps.Keys(given)), func(name string) bool { return text.Fold(name) == nilRead }) {
		values = maps.Clone(values)
		values[nilRead] = "any"
		f.reading.AnyNullRead, err = model.New(values)
	}
	return err
}

func (f *checkFlags) resolveReading() (err error) {
	if f.order != "" {
		if f.reading.Order, err = text.Match("order", f.order, []files.Order{files.ByLines, files.ByTime}); err != nil {
			return fmt.Errorf("--order: %w", err)
		}
	}
	if f.written != "" {
		if f.reading.Written, err = text.Match("line", f.written, []files.Written{files.Invocation, files.Completion}); err != nil {
			return fmt.Errorf("--written: %w", err)
		}
	}
	return nil
}

func (f *checkFlags) validateWithoutModel(paths []string) error {
	if len(f.params) > 0 {
		return errors.New("--param needs --model; a run is judged with the parameters that it stored")
	}
	for _, path := range paths {
		if _, err := os.Stat(path); err != nil && path != "-" {
			return err
		}
		if f.order+f.written != "" && store.IsRun(path) {
			return errors.New("--order and --written need --model; a run is judged as it was recorded")
		}
		if onlyExport := f.export != "" && f.report == "" && !f.json; !store.IsRun(path) && !onlyExport {
			var names []string
			for _, m := range models.All() {
				names = append(names, m.Name)
			}
			return fmt.Errorf("%s is not a run folder, so it needs --model, one of: %s", path, strings.Join(names, ", "))
		}
	}
	return nil
}

func (f *checkFlags) resolveLimits() (err error) {
	if f.limits.Time, err = text.ParseDuration(f.timeout); err != nil {
		return fmt.Errorf("--timeout: %w", err)
	} else if f.limits.Time < 0 {
		return fmt.Errorf("--timeout may not be negative, as %s is", f.timeout)
	}
	if f.maxMemory == "" {
		f.limits.MemoryBytes = budget.DefaultMemoryBytes()
		return nil
	}
	size := strings.TrimSpace(f.maxMemory)
	f.limits.MemoryBytes, err = humanize.ParseBytes(size)
	// A small bare number was hardly meant as bytes, and "1,5G" would be read as 15.
	bare, notBare := strconv.ParseFloat(size, 64)
	if err != nil || f.limits.MemoryBytes > math.MaxInt64 || strings.Contains(size, ",") || (notBare == nil && bare > 0 && bare < 1<<20) {
		return fmt.Errorf("--max-memory: %q is not a size with a unit; write it like 512MiB or 1.5GB", f.maxMemory)
	}
	return nil
}

func (f *checkFlags) writeOutputs(path string, record execute.Record) error {
	if f.export != "" {
		if record.History == nil {
			return fmt.Errorf("%s is empty or was not read to its end, so it is not exported", path)
		}
		if err := writeEDN(f.export, record.History); err != nil {
			return err
		}
	}
	if f.report == "" {
		return nil
	}
	var evidence outcome.Evidence
	if record.Backend != "" {
		var err error
		if evidence, err = store.Surroundings(path); err != nil {
			return err
		}
	}
	evidence.Run, evidence.History = record.Run, record.History
	if err := writeOutput(f.report, func(w io.Writer) error { return html.WriteRun(w, evidence) }); err != nil {
		return err
	}
	terminal.New(os.Stderr).Linef("report: %s", f.report)
	return nil
}

func exportAlone(ctx context.Context, to, path string, reading files.Options) error {
	read, err := reader.ReadFile(ctx, files.Find(path))
	if err != nil {
		return spec.Blame("", err)
	}
	if read, err = reading.Apply(read); err != nil {
		return spec.Blame("", fmt.Errorf("%s: %w", path, err))
	}
	for _, warning := range read.Warnings {
		terminal.New(os.Stderr).Linef("warning: %s: %s", path, warning)
	}
	return spec.Blame("", writeEDN(to, read.Ops))
}

func writeEDN(to string, ops []history.Op) error {
	return writeOutput(to, func(w io.Writer) error { return export.EDN(w, ops) })
}

func writeOutput(path string, write func(io.Writer) error) error {
	if path == "-" {
		return write(os.Stdout)
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(write(file), file.Close())
}
