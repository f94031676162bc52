package program_test

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/targets/clients/client"
	"github.com/faultline/faultline/internal/targets/clients/roaming"
	"github.com/faultline/faultline/internal/testenv/clientstest"
)

func TestMain(m *testing.M) {
	if len(os.Args) == 3 && os.Args[1] == "client" {
		actAsClient(os.Args[2])
		return
	}
	if len(os.Args) >= 4 && os.Args[1] == roaming.GatewayCommand {
		log.Fatal(roaming.ServeGateway(os.Args[2], os.Args[3:]))
	}
	os.Exit(m.Run())
}

// actAsClient reads the server's greeting on each open, and a read returns all of them.
func actAsClient(quirk string) {
	var greetings []string
	for in := bufio.NewScanner(os.Stdin); in.Scan(); {
		var line struct {
			ID             int64 `json:"id"`
			Type, F, Error string
			Value          history.Value
		}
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
			if quirk == "roaming" {
				break
			}
			conn, _ := net.Dial("tcp", net.JoinHostPort(server.Host, strconv.Itoa(server.Port)))
			greeting, _ := bufio.NewReader(conn).ReadString('\n')
			greetings = append(greetings, strings.TrimSpace(greeting))
		case line.F == "get":
			address, _ := line.Value.Text()
			conn, err := net.Dial("tcp", address)
			if err != nil {
				line.Type, line.Error = "fail", err.Error()
				break
			}
			greeting, _ := bufio.NewReader(conn).ReadString('\n')
			line.Value = history.Text(strings.TrimSpace(greeting))
			conn.Close()
		case line.F == "read":
			line.Value = history.Of(greetings)
		case line.F == "hang":
			time.Sleep(time.Hour)
		case line.F == "twice":
			fmt.Printf("a banner\n{\"id\":%d,\"type\":\"ok\"}\n", line.ID)
		default:
			line.Type, line.Error = line.F, "because"
		}
		_ = json.NewEncoder(os.Stdout).Encode(line)
	}
}

func programRig(t *testing.T, quirk string) *clientstest.Rig {
	executable, _ := os.Executable()
	port := clientstest.Serve(t, func(conn net.Conn) { fmt.Fprintln(conn, "hi") })
	return clientstest.NewRig(t, "register", fmt.Sprintf("program: {bin: %q, args: [client, %s], port: PORT}", executable, quirk), port)
}

func TestClientProgram(t *testing.T) {
	t.Parallel()
	r := programRig(t, "sound")
	read := clientstest.Op("read", "1", "")
	r.Gives(read, history.OK, `["hi"]`)
	r.Gives(clientstest.Op("fail", "", ""), history.Fail, "because")
	r.Gives(clientstest.Op("twice", "", ""), history.OK, "")
	r.Gives(read, history.OK, `["hi"]`) // not the doubled reply

	r.Gives(clientstest.Op("info", "", ""), history.Info, "because")
	r.Gives(read, history.OK, `["hi","hi"]`) // the same process, on a new connection

	hang := clientstest.Op("hang", "", "")
	hang.Timeout = 500 * time.Millisecond
	r.Gives(hang, history.Info, "timeout")
	r.Gives(read, history.OK, `["hi"]`)

	r.Gives(clientstest.Op("crash", "", ""), history.Info, "exit status 1")
	r.Refuses.Store(true)
	r.Gives(read, history.Fail, "not sent")
	for _, want := range []string{"`a banner`", "ended in the middle of a crash", "no module named driver"} {
		if !strings.Contains(r.Complaints(), want) {
			t.Errorf("no warning has %q: %q", want, r.Complaints())
		}
	}
}

func TestClientProgramThatCannotStart(t *testing.T) {
	t.Parallel()
	err := programRig(t, "broken").Probe(t.Context())
	if _, mistake := errors.AsType[client.Mistake](err); !mistake || !strings.Contains(err.Error(), "no module named driver") {
		t.Errorf("got %v", err)
	}
}
