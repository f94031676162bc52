package main

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/kballard/go-shellquote"
	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"github.com/faultline/faultline/internal/run/catalogue"
	"github.com/faultline/faultline/internal/run/launch"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv"
)

// sourceFiles returns the text of each file with an extension, by its path.
func sourceFiles(t *testing.T, extension string) map[string]string {
	files := map[string]string{}
	err := filepath.WalkDir(testenv.Root(), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && (entry.Name() == "runs" || entry.Name() == "testdata" || strings.HasPrefix(entry.Name(), ".")) {
			return fs.SkipDir
		}
		if err == nil && filepath.Ext(path) == extension {
			var data []byte
			data, err = os.ReadFile(path)
			files[path] = string(data)
		}
		return err
	})
	if err != nil || len(files) == 0 {
		t.Fatalf("found no %s file: %v", extension, err)
	}
	return files
}

var commandLine = regexp.MustCompile(`(?m)^[ $]*faultline ([a-z][^#|<>\n\\]*)$`)

// checkCommands demands that each command line in a text names a command and only its flags.
func checkCommands(t *testing.T, where, text string) {
	for _, match := range commandLine.FindAllStringSubmatch(text, -1) {
		words, err := shellquote.Split(match[1])
		if err == nil {
			var command *cobra.Command
			if command, words, err = rootCommand().Find(words); err == nil {
				err = command.ParseFlags(words)
			}
		}
		if err != nil {
			t.Errorf("%s: faultline %s: %v", where, match[1], err)
		}
	}
}

func TestEveryCommandHasHelpWithAnExampleThatParses(t *testing.T) {
	var visit func(*cobra.Command)
	visit = func(command *cobra.Command) {
		if command.Short == "" || !strings.Contains(command.Example, command.CommandPath()) {
			t.Errorf("%s lacks a summary or an example", command.CommandPath())
		}
		checkCommands(t, command.CommandPath(), command.Example)
		for _, child := range command.Commands() {
			if !child.Hidden && command.Name() != "completion" {
				visit(child)
			}
		}
	}
	visit(rootCommand())
}

func TestTheManualsCommandsParseAndItsLinksLead(t *testing.T) {
	code, link := regexp.MustCompile("(?ms)^```.*?^```|^    [^\n]*"), regexp.MustCompile(`\]\(([^):#]+)(#[^)]*)?\)`)
	for path, page := range sourceFiles(t, ".md") {
		for _, block := range code.FindAllString(page, -1) {
			checkCommands(t, path, block)
		}
		for _, match := range link.FindAllStringSubmatch(code.ReplaceAllString(page, ""), -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(path), match[1])); err != nil {
				t.Errorf("%s: %v", path, err)
			}
		}
	}
}

func TestThePublishedSchemaIsCurrentAndFitsTheExamples(t *testing.T) {
	path := filepath.Join(testenv.Root(), "docs", "test.schema.json")
	if published, err := os.ReadFile(path); err != nil || !bytes.Equal(published, spec.Schema[spec.Test](testSchemaTitle, catalogue.Choices(launch.Backends()))) {
		t.Fatalf("run `faultline schema > docs/test.schema.json` (%v)", err)
	}
	schema, err := jsonschema.NewCompiler().Compile(path)
	if err != nil {
		t.Fatal(err)
	}
	validate := func(content string) error {
		var document any
		if err := yaml.Unmarshal([]byte(content), &document); err != nil {
			return err
		}
		return schema.Validate(document)
	}
	examples := 0
	for path, content := range sourceFiles(t, ".yaml") {
		if _, err := spec.Load(path); err == nil {
			if examples++; validate(content) != nil {
				t.Errorf("%s: %v", path, validate(content))
			}
		}
	}
	for _, wrong := range []string{"nodse: 3", "nodes: many", "program: {args: [x]}", "schedule: [{kind: crash, when: 1s}]"} {
		if validate(wrong) == nil || examples < 5 {
			t.Errorf("%q fits the schema, or only %d examples were tried", wrong, examples)
		}
	}
}
