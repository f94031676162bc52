package conformance

import (
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv/testssh"
)

// A line is the part of a history's line that these tests read.
type line struct {
	Type, F, Node string
	Value         json.RawMessage
}

func historyOf(t *testing.T, run string) (lines []line) {
	data, err := os.ReadFile(run + "/history.jsonl")
	check(t, err)
	for text := range strings.Lines(string(data)) {
		var l line
		check(t, json.Unmarshal([]byte(text), &l))
		lines = append(lines, l)
	}
	return lines
}

// runTest runs a test file, and demands an exit code.
func (s site) runTest(t *testing.T, test string, code int) *controller {
	t.Helper()
	c := s.command(t, "run", "test.yaml", "--out", "run")
	testssh.Write(t, c.Dir+"/test.yaml", test)
	if _ = c.Run(); c.ProcessState.ExitCode() != code {
		t.Fatalf("the exit code is %d, want %d: %v", c.ProcessState.ExitCode(), code, c)
	}
	return c
}

func TestEachRoleRunsItsOwnCommandAndTakesOnlyWhatItShould(t *testing.T) {
	t.Parallel()
	const test = `
workload: register
duration: 2s
timeout: 30s
faults: [crash]
params: {fault-interval: 200ms}
server:` + sampleClient + `
  env: {KIND: usual}
  roles:
    - name: store
      faults: false
      clients: false
      ports: [9000]
      start: |
        sleep 0.3
        exec {{faultline}} sample-server --listen {{host}}:9000 --primary {{host}}:9000 --data {{data}}
    - name: seed
      job: true
      after: [store]
      start: bash -c 'echo > /dev/tcp/store/9000 && echo fact reached=store'
    - name: proxy
      count: 2
      after: [seed]
      env: {KIND: own}
      start: |
        echo fact place={{role}} {{number}} of {{nodes}}, $KIND, with {{each "{node}" "+" "store" "proxy"}}
        exec {{faultline}} sample-server --listen {{host}}:8080 --primary store:9000 --data {{data}}
`
	onEachBackend(t, 4, func(t *testing.T, s site) {
		run := s.runTest(t, test, 0).Dir + "/run"
		facts := factsIn(t, run)
		expectFacts(t, facts["seed"], map[string]string{"reached": "store"})
		if place := facts["proxy2"]["place"]; len(place) == 0 || place[0] != "proxy 2 of 2, own, with store+proxy1+proxy2" {
			t.Errorf("proxy2 printed %q", place)
		}
		var called []string
		crashes := 0
		for _, l := range historyOf(t, run) {
			if l.Type == "invoke" && l.Node != "" && !slices.Contains(called, l.Node) {
				called = append(called, l.Node)
			}
			if strings.Contains(l.F, "crash") {
				if crashes++; strings.Contains(string(l.Value), "store") || strings.Contains(string(l.Value), "seed") {
					t.Errorf("a fault struck a role that takes none: %s", l.Value)
				}
			}
		}
		if slices.Sort(called); crashes == 0 || !slices.Equal(called, []string{"proxy1", "proxy2"}) {
			t.Errorf("there were %d crashes, and clients called %v", crashes, called)
		}
	})
}

func TestASupervisorRestartsANodeThatExits(t *testing.T) {
	t.Parallel()
	// The first start ends once a client has written. Only a restart serves for good.
	const test = `
nodes: 1
workload: register
duration: 1s
timeout: 30s
server:` + sampleClient + `
  restart-delay: 50ms
  config: {which: "{{if restarted}}later{{else}}first{{end}}"}
  start: |
    echo fact start=$(cat which)
    {{if restarted}}exec {{end}}` + sampleServer + `{{if not restarted}} &
    until test -e {{data}}/key-0; do sleep 0.02; done
    exit STATUS{{end}}
  restart: `
	s := newSite(t, spec.OnLocal, 0)
	for _, c := range []struct {
		policy, status, starts string
		code                   int
	}{{"always", "0", "first|later", 0}, {"on-failure", "3", "first|later", 0}, {"on-failure", "0", "", 1}} {
		t.Run(c.policy+" "+c.status, func(t *testing.T) {
			t.Parallel()
			ended := s.runTest(t, strings.Replace(test, "STATUS", c.status, 1)+c.policy, c.code)
			said := "stopped by itself, and its supervisor restarts it"
			if c.code != 0 {
				said = "node-exit"
			} else {
				expectFacts(t, factsIn(t, ended.Dir+"/run")["n1"], map[string]string{"start": c.starts})
			}
			if !strings.Contains(ended.String(), said) {
				t.Errorf("%q is missing from: %v", said, ended)
			}
		})
	}
}

func TestATestsOwnFaultRunsOnItsVictimsHost(t *testing.T) {
	t.Parallel()
	const faults = `
nodes: 2
duration: 1s
timeout: 30s
custom-faults:
  upgrade: {start: "echo new > {{data}}/version", stop: "echo older > {{data}}/version", restart: true}
  note: {start: "echo fact noted={{node}}"}
schedule:
  - {kind: upgrade, at: 100ms, for: 200ms, nodes: [n2]}
  - {kind: note, at: 100ms, for: 10ms, nodes: [n1]}
`
	const server = `
workload: register
server:` + sampleClient + `
  setup: echo old > {{data}}/version
  start: echo fact version=$(cat {{data}}/version); exec ` + sampleServer
	onEachBackend(t, 2, func(t *testing.T, s site) {
		facts := s.facts(t, faults+server, false)
		expectFacts(t, facts["n1"], map[string]string{"version": "old", "noted": "n1"})
		expectFacts(t, facts["n2"], map[string]string{"version": "old|new|older", "noted": ""})
		expectFacts(t, s.facts(t, faults+"system: quorum", false)["n1"], map[string]string{"noted": "n1"})
	})
}
