package hosted_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/run/helper"
	"github.com/faultline/faultline/internal/wire"
)

const puppetCommand = "puppet"

// TestMain makes the test binary its own agent and node, as a user's can be.
func TestMain(m *testing.M) {
	helper.ServeIfAsked()
	if len(os.Args) > 1 && os.Args[1] == puppetCommand {
		(&puppet{quirk: os.Getenv(wire.EnvBug)}).run()
		return
	}
	os.Exit(m.Run())
}

// A puppet is a node that does what its clients say. It reports each message from
// a node or a service as the event "heard".
type puppet struct {
	quirk string
	init  wire.Init
}

func (p *puppet) send(dest string, body []byte) {
	os.Stdout.Write(wire.AppendLine(nil, p.init.NodeID, dest, body))
}

func (p *puppet) report(f string, value history.Value) {
	body, _ := json.Marshal(wire.Notice{Type: wire.EventNotice, F: f, Value: value})
	p.send(wire.Harness, body)
}

func (p *puppet) run() {
	in := bufio.NewScanner(os.Stdin)
	in.Buffer(nil, wire.MaxLineBytes)
	for in.Scan() {
		var message wire.Envelope
		_ = json.Unmarshal(in.Bytes(), &message)
		switch {
		case message.Src == "c0":
			_ = json.Unmarshal(message.Body, &p.init)
			p.greet()
		case wire.IsClient(message.Src):
			op, _ := wire.Dialect("").ParseRequest(message.Body)
			reply := func(result history.Value) { p.send(message.Src, wire.Dialect("").Reply(op.MsgID, op.F, result)) }
			reply(p.obey(op, reply))
		default:
			p.report("heard", history.Of(fmt.Sprintf("%d bytes from %s", len(message.Body), message.Src)))
		}
	}
}

func (p *puppet) greet() {
	marker := filepath.Join(os.Getenv(wire.EnvDataDir), "started")
	_, err := os.Stat(marker)
	_ = os.WriteFile(marker, nil, 0o600)
	switch {
	case p.quirk == "exits", p.quirk == "exits-on-restart" && err == nil:
		fmt.Fprintln(os.Stderr, "the disk is on fire")
		os.Exit(3)
	case p.quirk == "no-newline":
		fmt.Print(`{"src":"n1","dest":"c0","body":{"type":"init_ok","in_reply_to":1}}`)
		return
	case p.quirk == "eager":
		p.report("early", history.Null)
	}
	p.send("c0", []byte(`{"type":"init_ok","in_reply_to":1}`))
}

func (p *puppet) obey(op wire.Operation, reply func(history.Value)) history.Value {
	key, _ := op.Key.Text()
	number, _ := op.Value.Int()
	file := filepath.Join(os.Getenv(wire.EnvDataDir), "value")
	switch op.F {
	case "send":
		p.send(key, []byte(`{"x":"`+strings.Repeat("x", int(number)-len(`{"x":""}`))+`"}`))
	case "burst":
		for range number {
			p.send(key, []byte("{}"))
		}
	case "print":
		fmt.Println(key)
	case "twice":
		reply(history.Null)
	case "endless":
		for chunk, i := []byte(strings.Repeat("x", 1<<20)), 0; i <= wire.MaxLineBytes>>20; i++ {
			os.Stdout.Write(chunk)
		}
	case "flood":
		for line, i := strings.Repeat("log ", 250)+"\n", int64(0); i < number; i++ {
			os.Stderr.WriteString(line)
		}
	case "deafen":
		reply(history.Null)
		time.Sleep(time.Hour)
	case "panic":
		panic("out of luck")
	case "save":
		_ = os.WriteFile(file, []byte(op.Value), 0o600)
	case "load":
		saved, _ := os.ReadFile(file)
		return history.Value(saved)
	case "init":
		return history.Of([]any{p.init.NodeIDs, p.init.Joining})
	case "clock":
		return history.Int(time.Now().UnixNano())
	case "spawn":
		// The child leaves the session and loses its parent, as a daemon does.
		child := exec.Command("sh", "-c", `(for i in $(seq 6000); do echo >> "$0"; sleep 0.02; done) &`, key)
		child.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
		_ = child.Run()
	}
	return history.Null
}
