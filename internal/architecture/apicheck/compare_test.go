package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const sample = `package sample

type Kind uint8

const First Kind = 1

type Node interface{ Step(Kind) error }

type Config struct {
	Name   string
	hidden int
}

func (c *Config) Check(names ...string) bool { return c.hidden > len(names) }

func Each[T any](items []T) {}
`

func moduleOf(t *testing.T, source string) module {
	t.Helper()
	dir := t.TempDir()
	for name, content := range map[string]string{"go.mod": "module example.com/sample\ngo 1.22\n", "sample.go": source} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	m, err := load(dir)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestABreakIsFoundAndAnAdditionIsNot(t *testing.T) {
	description := describe(moduleOf(t, sample))
	for _, c := range []struct{ old, replacement, want string }{
		{"Name   string", "Name, Added string", ""},
		{"Name   string", "Title string", "Config.Name: removed"},
		{"hidden int", "hidden int; list []int", "comparable"},
		{"error }", "error; Stop() }", "Node.Stop: added"},
		{"names ...string", "names []string", "Check: changed"},
		{"Kind = 1", "Kind = 2", "First: value changed"},
	} {
		broken, err := breaks(description, moduleOf(t, strings.Replace(sample, c.old, c.replacement, 1)))
		if got := strings.Join(broken, "\n"); err != nil || !strings.Contains(got, c.want) || c.want == "" && got != "" {
			t.Errorf("with %q: got %q, %v; want %q", c.replacement, got, err, c.want)
		}
	}
}
