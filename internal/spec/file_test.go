package spec

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/testenv/property"
	"github.com/faultline/faultline/internal/text"
)

func loadText(t *testing.T, content string) (Test, error) {
	path := filepath.Join(t.TempDir(), "t.yaml")
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
	test, err := Load(path)
	test.Source = nil
	return test, err
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const plain = "system: quorum\non: local\nnodes: 5\nduration: 90s\nfaults: [partition, crash]\nparams:\n  keys: 2\n"
	want := Test{
		System: "quorum", On: OnLocal, Nodes: 5, Duration: text.Duration(90 * time.Second),
		Faults: Faults{nemesis.Partition, nemesis.Crash}, Params: map[string]string{"keys": "2"},
	}
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(plain, "\n", "\r\n"))
	for _, content := range []string{
		plain, "\ufeff" + plain, wide, strings.ReplaceAll(plain, "\n", "\n\n"), "---\n" + plain + "---\n", plain + "\x1a", "# caf\xe9\n" + plain,
		"System: quorum\nON: Local\nnodes: '5'\nduration: 1.5 min\nfaults: Partition, CRASH\nparams: {keys: 2}",
		"x-common: &common {nodes: 3, on: local}\n<<: *common\nsystem: quorum\nnodes: 5.0\nduration: 1m30s\nfaults:\n- partition\n- crash\nparams: {keys: 2}\nbug:\n",
		`{"system": "quorum", "on": "local", "nodes": 5, "duration": "90s", "faults": ["partition", "crash"], "params": {"keys": 2}}`,
	} {
		if got, err := loadText(t, content); err != nil || !cmp.Equal(got, want) {
			t.Errorf("%q gave %v\n%s", content, err, cmp.Diff(want, got))
		}
	}
}

func TestAMistakeGetsItsLineAndCause(t *testing.T) {
	for content, want := range map[string]string{
		"":                                       "t.yaml: the file is empty",
		"name: a\nnodse: 3":                      `t.yaml:2: unknown key "nodse"; did you mean "nodes"?`,
		"name: a\nduration: 30":                  `t.yaml:2: duration: the duration "30" has no unit`,
		"nodes: 1.000":                           `t.yaml:1: nodes: "1.000" is not a whole number`,
		"seed: -1":                               `t.yaml:1: seed: "-1" is not a whole number from 0`,
		"nodes: 3\nNodes: 4":                     `t.yaml:2: the key "Nodes" is given twice, here and on line 1`,
		"params:\n\tkeys: 1":                     "t.yaml:2: not valid YAML: this line is indented with a tab",
		"name: a\n---\nname: b":                  "t.yaml:2: a second YAML document",
		"name: a\nbug: caf\xe9":                  "t.yaml:2: the text is not UTF-8",
		"program:\n  args: [x]":                  `program: the key "bin" is missing`,
		"nodes: [1, 2]":                          "expected a single value, found a list",
		"schedule:\n- kind: crash\n- kind: loss": "t.yaml:3: schedule.2: a loss fault needs a chance",
		"schedule:\n- {kind: pause, drift: 1}":   "a pause fault takes no drift",
		"params:\n\u00a0\u00a0on: sim":           "t.yaml:2: this line has a no-break space",
		"```yaml\nname: a\n```":                  "t.yaml:1: this line is a Markdown fence",
		"turns: 5,3":                             "not a turn or a range that ascends",
	} {
		if _, err := loadText(t, content); !IsUserError(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", content, err, want)
		}
	}
}

func TestLimits(t *testing.T) {
	bomb := "x-0: &a0 {k: v}\n"
	for i := 1; i < 12; i++ {
		bomb += fmt.Sprintf("x-%d: &a%d {<<: [%s]}\n", i, i, strings.Repeat(fmt.Sprintf("*a%d, ", i-1), 9))
	}
	for content, want := range map[string]string{
		bomb + "params: *a11":                          "with its aliases expanded",
		"params: &loop {<<: *loop}":                    "nested over the limit",
		"name: " + strings.Repeat("[", 20_000):         "not valid YAML",
		"name: " + strings.Repeat("x", MaxFileBytes+1): "over the limit of 16 MiB",
	} {
		if _, err := loadText(t, content); !IsUserError(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q gave %.200v, want %q", content, err, want)
		}
	}
}

func TestAWrittenTestReadsBack(t *testing.T) {
	want := Test{
		Name: "null", On: OnSim, Seed: new(uint64(1<<64 - 1)), Names: []string{"no", "a b", "1e3", "~"}, Rate: 0.25,
		Program: &Program{Bin: "python3", Args: []string{"", "$(x)", "a\nb", "#"}}, Faults: Faults{}, Turns: Turns{},
		Params:   map[string]string{"node.empty": "", "node.zero": "007"},
		Schedule: nemesis.Schedule{{Kind: nemesis.Skew, Shape: nemesis.One, At: 1500, Offset: -3, Drift: 1e-9, Draw: 1<<32 - 1}},
	}
	written, err := Marshal(want)
	if err != nil {
		t.Fatal(err)
	}
	if got, err := loadText(t, string(written)); err != nil || !cmp.Equal(got, want) {
		t.Errorf("%s\ngave %v\n%s", written, err, cmp.Diff(want, got))
	}
}

func TestTurnsAgreeWithAList(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		numbers := slices.Sorted(slices.Values(rapid.SliceOfDistinct(rapid.IntRange(1, 30), rapid.ID).Draw(t, "numbers")))
		written, _ := TurnsOf(numbers).MarshalText()
		var turns Turns
		if err := turns.UnmarshalText(written); err != nil {
			t.Fatal(err)
		}
		for n := range 32 {
			if turns.Has(n) != slices.Contains(numbers, n) {
				t.Fatalf("%s is wrong about %d", written, n)
			}
		}
	})
}
