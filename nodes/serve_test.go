package nodes

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/wire"
)

type note struct {
	Text string `json:"text"`
}

func (note) Type() string { return "note" }

// puppet does what each request names.
type puppet struct{ env Env }

func (p *puppet) Start(env Env) { p.env = env }

func (p *puppet) Receive(from string, message Message) {
	p.env.Event("heard", history.Text(from+" "+message.(note).Text))
}

func (p *puppet) Request(call Call) {
	switch call.F {
	case "swap":
		old := p.env.Load("k")
		p.env.Save("k", call.Value)
		p.env.Reply(call, old)
	case "write":
		err := DiskOf(p.env).Write("k", call.Value)
		DiskOf(p.env).Sync(func(error) { p.env.Event("first", history.Null) })
		DiskOf(p.env).Sync(func(syncErr error) { p.env.Reply(call, history.Of(errors.Join(err, syncErr) == nil)) })
		p.env.Event("asked", p.env.Load("k"))
	case "tell":
		p.env.Broadcast(note{"all"})
		p.env.Send(p.env.ID(), note{"self"})
	case "later":
		p.env.At(p.env.Now()+time.Millisecond, func() { p.env.After(time.Millisecond, func() { p.env.Refuse(call, "too late") }) })
	case "halt":
		p.env.Halt("asked to")
		p.env.Reply(call, history.Null)
	}
}

// converse sends the lines that begin with > and expects the others, apart from stall notices.
func converse(t *testing.T, script string) error {
	nodeIn, input := io.Pipe()
	output, nodeOut := io.Pipe()
	ended := make(chan error, 1)
	go func() {
		ended <- Serve(System{Messages: []Message{note{}}, New: func(Config) Node { return &puppet{} }}, nodeIn, nodeOut)
		nodeOut.Close()
	}()
	printed := bufio.NewScanner(output)
	next := func() string {
		for printed.Scan() && strings.Contains(printed.Text(), `"stall"`) {
			continue
		}
		return printed.Text()
	}
	for line := range strings.Lines(strings.TrimSpace(script)) {
		if sent, isInput := strings.CutPrefix(strings.TrimSpace(line), ">"); isInput {
			fmt.Fprintln(input, sent)
		} else if got := next(); got != sent {
			t.Errorf("got %s\nwant %s", got, sent)
		}
	}
	input.Close()
	if extra := next(); extra != "" {
		t.Errorf("the node went on to print %s", extra)
	}
	return <-ended
}

const greeting = `
	>{"src":"c0","dest":"n1","body":{"type":"init","msg_id":1,"node_id":"n1","node_ids":["n1","n2"]}}
	{"src":"n1","dest":"c0","body":{"type":"init_ok","in_reply_to":1}}`

func TestServeSpeaksTheProtocolAndRemembersAcrossLives(t *testing.T) {
	t.Setenv(wire.EnvDataDir, t.TempDir())
	for _, life := range []string{`
		>{"src":"n2","dest":"n1","body":{"type":"note","data":{"text":"early"}}}` + greeting + `
		{"src":"n1","dest":"faultline","body":{"type":"event","f":"heard","value":"n2 early"}}
		>{"src":"c1","dest":"n1","body":{"type":"swap","msg_id":2,"value":9007199254740993}}
		{"src":"n1","dest":"c1","body":{"type":"swap_ok","in_reply_to":2,"value":null}}
		>{"src":"c1","dest":"n1","body":{"type":"tell","msg_id":3}}
		{"src":"n1","dest":"*","body":{"type":"note","data":{"text":"all"}}}
		{"src":"n1","dest":"faultline","body":{"type":"event","f":"heard","value":"n1 self"}}
		>{"src":"c2","dest":"n1","body":{"type":"later","msg_id":4}}
		{"src":"n1","dest":"c2","body":{"type":"error","in_reply_to":4,"code":14,"text":"too late"}}`,
		greeting + `
		>{"src":"c1","dest":"n1","body":{"type":"swap","msg_id":5,"value":1}}
		{"src":"n1","dest":"c1","body":{"type":"swap_ok","in_reply_to":5,"value":9007199254740993}}
		>{"src":"c1","dest":"n1","body":{"type":"halt","msg_id":6}}
		{"src":"n1","dest":"faultline","body":{"type":"halt","reason":"asked to"}}`,
	} {
		if err := converse(t, life); err != nil {
			t.Error(err)
		}
	}
}

func TestSyncsEndLaterAndInOrder(t *testing.T) {
	t.Setenv(wire.EnvDataDir, t.TempDir())
	for _, diskFaults := range []string{"", "1"} {
		if t.Setenv(wire.EnvDiskFaults, diskFaults); diskFaults != "" && runtime.GOOS != "linux" {
			continue
		}
		err := converse(t, greeting+`
			>{"src":"c1","dest":"n1","body":{"type":"write","msg_id":2,"value":7}}
			{"src":"n1","dest":"faultline","body":{"type":"event","f":"asked","value":7}}
			{"src":"n1","dest":"faultline","body":{"type":"event","f":"first"}}
			{"src":"n1","dest":"c1","body":{"type":"write_ok","in_reply_to":2,"value":true}}`)
		if err != nil {
			t.Error(err)
		}
	}
}

func TestServeNamesAnUndeclaredMessage(t *testing.T) {
	err := converse(t, greeting+"\n"+`>{"src":"n2","dest":"n1","body":{"type":"memo","data":{}}}`)
	if err == nil || !strings.Contains(err.Error(), `no message of the type "memo"`) {
		t.Errorf("got %v", err)
	}
}

func TestTheStoreStaysSmallAndSurvivesAKillInMidWrite(t *testing.T) {
	dir := t.TempDir()
	s, err := openStore(dir, false)
	var last history.Value
	for i := 0; i < 5000 && err == nil; i++ {
		last = history.Text(fmt.Sprintf("%01000d", i))
		err = s.save("k", last)
	}
	if err == nil {
		_, err = s.log.WriteString(`["k",12`)
	}
	if err != nil {
		t.Fatal(err)
	}
	s.closeLog()
	if info, err := os.Stat(s.path); err != nil || info.Size() > 2*leastCompacted {
		t.Errorf("the log is %v, %v", info, err)
	}
	if s, err = openStore(dir, false); err != nil || s.values["k"] != last {
		t.Fatalf("the store holds %.20s, %v", s.values["k"], err)
	}
	s.closeLog()
}

type fakeEnv struct {
	Env
	saved  map[string]history.Value
	timers []func()
}

func (e *fakeEnv) Save(key string, value history.Value) { e.saved[key] = value }

func (e *fakeEnv) After(_ time.Duration, f func()) { e.timers = append(e.timers, f) }

func TestTheDiskOfAUsersOwnEnvSavesAtOnceAndSyncsLater(t *testing.T) {
	env, synced := &fakeEnv{saved: map[string]history.Value{}}, false
	err := DiskOf(env).Write("k", "1")
	DiskOf(env).Sync(func(err error) { synced = err == nil })
	if err != nil || env.saved["k"] != "1" || synced {
		t.Fatalf("got %v, %v, %v", err, env.saved, synced)
	}
	if env.timers[0](); !synced {
		t.Error("the sync never ended")
	}
}
