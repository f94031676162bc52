package stdio

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/workloads"
)

const sound = `{"src":"n1","dest":"n2","body":{"type":"x"}}`

func TestParse(t *testing.T) {
	for line, want := range map[string]ProblemKind{
		sound: 0,
		`{"id": 4, "body": {}, "dest": "c1", "src": "n1"}`: 0,
		"Listening...":                      Banner,
		`{"level":"info","msg":"started"}`:  Banner,
		`{"src":"n1","dest":"n2"}`:          BadEnvelope,
		`{"src":"n1","dest":"n2","body":3}`: BadEnvelope,
		`{'src': 'n1'}`:                     BadEnvelope,
		"{":                                 BadEnvelope,
		sound + sound:                       NoNewline,
	} {
		if _, problem := Parse([]byte(line)); problem.Kind != want {
			t.Errorf("%s gives %+v, want kind %d", line, problem, want)
		}
	}
	if _, problem := Parse([]byte("\x1b[2Jhello")); strings.Contains(problem.Text, "\x1b") {
		t.Errorf("a banner can drive the terminal: %q", problem.Text)
	}
}

func TestLinesSurviveAnySplit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		lines := rapid.SliceOf(rapid.StringMatching(`[a-z{}]{1,20}`)).Draw(t, "lines")
		var whole string
		for _, line := range lines {
			whole += line + rapid.SampledFrom([]string{"\n", "\r\n", "\n\n", " \n"}).Draw(t, "ending")
		}
		var pieces []io.Reader
		for rest := "\ufeff" + whole + "cut sho"; rest != ""; {
			n := rapid.IntRange(1, len(rest)).Draw(t, "piece")
			pieces, rest = append(pieces, strings.NewReader(rest[:n])), rest[n:]
		}
		var got []string
		ReadLines(io.MultiReader(pieces...), nil, func(p Problem) { t.Fatal(p) }, func(line []byte) { got = append(got, string(line)) })
		if !slices.Equal(got, lines) {
			t.Fatalf("got %q", got)
		}
	})
}

func TestMissingNewlineIsToldFromASlowOrPausedWriter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		defer w.Close()
		problems, paused := make(chan Problem, 1), make(chan bool, 10)
		go Listener{
			Message: func(Message) {}, Problem: func(p Problem) { problems <- p },
			Paused: func(time.Duration) bool { return len(paused) > 0 },
		}.Listen(r)
		quiet := func(written string, wait time.Duration) bool {
			_, _ = io.WriteString(w, written)
			time.Sleep(wait)
			synctest.Wait()
			return len(problems) == 0
		}
		if !quiet(sound, newlinePatience/2) || !quiet("\n"+sound[:9], time.Minute) {
			t.Fatal("a slow writer was blamed")
		}
		if paused <- true; !quiet(sound[9:], time.Minute) {
			t.Fatal("a paused writer was blamed")
		}
		if <-paused; quiet("", 2*newlinePatience) || (<-problems).Kind != NoNewline {
			t.Fatal("the missing newline went unnoticed")
		}
	})
}

func TestWriterNeverWaitsAndDropsWholeWrites(t *testing.T) {
	r, pipe := io.Pipe()
	w := NewWriter(pipe, 10)
	defer w.Close()
	var accepted []byte
	for i := range 5 {
		chunk := bytes.Repeat([]byte{'a' + byte(i)}, 4)
		if _, err := w.Write(chunk); err == nil {
			accepted = append(accepted, chunk...)
		} else if !errors.Is(err, ErrFull) {
			t.Fatal(err)
		}
	}
	go func() {
		w.WaitBelow(0)
		pipe.Close()
	}()
	if got, _ := io.ReadAll(r); string(got) != "aaaabbbbcccc" || !bytes.Equal(got, accepted) {
		t.Errorf("read %q after accepting %q", got, accepted)
	}
}

func TestEachRequestTakesOneReply(t *testing.T) {
	calls := Calls{Dialect: "echo"}
	request := calls.Request(cluster.Call{ID: 7, Client: 1, Op: workloads.Op{Node: "n1", F: "echo", Value: "5", Returns: true}})
	if want := `{"src":"c2","dest":"n1","body":{"type":"echo","msg_id":7,"echo":5}}` + "\n"; string(request) != want {
		t.Errorf("got %s", request)
	}
	for i, reply := range []struct {
		dest, id string
		taken    bool
	}{{"c2", "8", false}, {"c2", `"7"`, false}, {"c1", "7", false}, {"c2", "7", true}, {"c2", "7", false}} {
		event, taken := calls.Reply(Message{Dest: reply.dest, Body: []byte(`{"type":"echo_ok","echo":5,"in_reply_to":` + reply.id + "}")})
		if taken != reply.taken || taken && (event.ID != 7 || event.Outcome != history.OK || event.Value != "5") {
			t.Errorf("reply %d gives %+v, %v", i, event, taken)
		}
	}
}

func TestTailKeepsTheLastLines(t *testing.T) {
	var tail Tail
	for i := range 10_000 {
		fmt.Fprintln(&tail, "line", i)
	}
	if lines := strings.Split(tail.String(), "\n"); len(lines) != tailLines || lines[tailLines-1] != "    line 9999" {
		t.Errorf("got %q", lines)
	}
}

func TestFindProgramSaysWhatToMend(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("scripts have no #! line here")
	}
	for content, want := range map[string]string{
		"#!/bin/sh\n":          "<nil>",
		"#!/bin/sh\r\n":        "Windows line endings",
		"\ufeff#!/bin/sh\n":    "byte-order mark",
		"#!/no/such/python3\n": "needs the interpreter /no/such/python3",
		"print('hello')\n":     "names its interpreter",
	} {
		path := filepath.Join(t.TempDir(), "node")
		if err := os.WriteFile(path, []byte(content), 0o755); err != nil {
			t.Fatal(err)
		}
		if _, err := FindProgram(path); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q gives %v, want %q", content, err, want)
		}
	}
}
