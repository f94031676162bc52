package clients

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers/history"
)

func TestMain(m *testing.M) {
	if len(os.Args) == 3 && os.Args[1] == "client" {
		actAsClient(os.Args[2])
		return
	}
	os.Exit(m.Run())
}

// actAsClient reads the server's greeting on each open, and a read returns all of them.
func actAsClient(quirk string) {
	var greetings []string
	for in := bufio.NewScanner(os.Stdin); in.Scan(); {
		var line programLine
		_ = json.Unmarshal(in.Bytes(), &line)
		line.Type = "ok"
		switch {
		case quirk == "broken" || line.F == "crash":
			fmt.Fprintln(os.Stderr, "no module named driver")
			os.Exit(1)
		case line.F == "open":
			var server struct {
				Host string
				Port int
			}
			_ = line.Value.Decode(&server)
			conn, _ := net.Dial("tcp", net.JoinHostPort(server.Host, strconv.Itoa(server.Port)))
			greeting, _ := bufio.NewReader(conn).ReadString('\n')
			greetings = append(greetings, strings.TrimSpace(greeting))
		case line.F == "read":
			line.Value = history.Of(greetings)
		case line.F == "hang":
			time.Sleep(time.Hour)
		case line.F == "twice":
			fmt.Printf("a banner\n{\"id\":%d,\"type\":\"ok\"}\n", line.ID)
		default:
			line.Type, line.Error = line.F, json.RawMessage(`"because"`)
		}
		_ = json.NewEncoder(os.Stdout).Encode(line)
	}
}

func programRig(t *testing.T, quirk string) *rig {
	executable, _ := os.Executable()
	port := serve(t, func(conn net.Conn) { fmt.Fprintln(conn, "hi") })
	return newRig(t, "register", fmt.Sprintf("program: {bin: %q, args: [client, %s], port: PORT}", executable, quirk), port)
}

func TestClientProgram(t *testing.T) {
	t.Parallel()
	r := programRig(t, "sound")
	read := op("read", "1", "")
	r.gives(read, history.OK, `["hi"]`)
	r.gives(op("fail", "", ""), history.Fail, "because")
	r.gives(op("twice", "", ""), history.OK, "")
	r.gives(read, history.OK, `["hi"]`) // not the doubled reply

	r.gives(op("info", "", ""), history.Info, "because")
	r.gives(read, history.OK, `["hi","hi"]`) // the same process, on a new connection

	hang := op("hang", "", "")
	hang.Timeout = 500 * time.Millisecond
	r.gives(hang, history.Info, "timeout")
	r.gives(read, history.OK, `["hi"]`)

	r.gives(op("crash", "", ""), history.Info, "exit status 1")
	r.refuses.Store(true)
	r.gives(read, history.Fail, "not sent")
	for _, want := range []string{"`a banner`", "ended in the middle of a crash", "no module named driver"} {
		if !strings.Contains(strings.Join(r.complaints, "\n"), want) {
			t.Errorf("no warning has %q: %q", want, r.complaints)
		}
	}
}

func TestClientProgramThatCannotStart(t *testing.T) {
	t.Parallel()
	err := programRig(t, "broken").Probe(t.Context())
	if mistakeIn(err) == nil || !strings.Contains(err.Error(), "no module named driver") {
		t.Errorf("got %v", err)
	}
}
