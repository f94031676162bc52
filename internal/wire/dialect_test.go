package wire

import (
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers/history"
)

func TestRequestsAreSpelledAsMaelstromDoes(t *testing.T) {
	for _, c := range []struct {
		dialect Dialect
		op      Operation
		want    string
	}{
		{"echo", Operation{1, "echo", "", `"hi"`}, `{"type":"echo","msg_id":1,"echo":"hi"}`},
		{"broadcast", Operation{2, "broadcast", "", "0"}, `{"type":"broadcast","msg_id":2,"message":0}`},
		{"g-set", Operation{3, "add", "", "5"}, `{"type":"add","msg_id":3,"element":5}`},
		{"pn-counter", Operation{4, "add", "", "-5"}, `{"type":"add","msg_id":4,"delta":-5}`},
		{"lin-kv", Operation{5, "cas", "0", "[1,2]"}, `{"type":"cas","msg_id":5,"key":0,"from":1,"to":2}`},
		{"lin-kv", Operation{6, "read", "0", ""}, `{"type":"read","msg_id":6,"key":0}`},
	} {
		body := c.dialect.Request(c.op)
		if back, err := c.dialect.ParseRequest(body); string(body) != c.want || back != c.op || err != nil {
			t.Errorf("%v is %s, and back %v, %v; want %s", c.op, body, back, err, c.want)
		}
	}
}

func TestOnlyDefiniteErrorsAreFailures(t *testing.T) {
	for _, c := range []struct {
		f, body string
		want    history.Type
		says    string
	}{
		{"write", `{"type":"write_ok"}`, history.OK, ""},
		{"write", `{"type":"error","code":11,"text":"busy"}`, history.Fail, "temporarily-unavailable: busy"},
		{"cas", `{"type":"error","code":20}`, history.Fail, "key-does-not-exist"},
		{"read", `{"type":"error","code":20}`, history.OK, ""},
		{"write", `{"type":"error"}`, history.Info, "timeout"},
		{"write", `{"type":"error","code":13}`, history.Info, "crash"},
		{"write", `{"type":"error","code":1000}`, history.Info, "error 1000"},
		{"write", `{"type":"read_ok"}`, history.Info, `expected the type "write_ok"`},
		{"read", `{"type":"read_ok","val":1}`, history.Info, `expected the key "value"`},
	} {
		if got := Dialect("lin-kv").ParseReply(c.f, c.f == "read", []byte(c.body)); got.Outcome != c.want || !strings.Contains(got.Error, c.says) {
			t.Errorf("%s to a %s is %+v; want %v, %q", c.body, c.f, got, c.want, c.says)
		}
	}
}
