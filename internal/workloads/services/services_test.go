package services

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tidwall/gjson"
)

func ask(s *Services, src, dest, format string, args ...any) gjson.Result {
	reply, _ := s.Answer(src, dest, fmt.Appendf(nil, `{"msg_id":7,`+format+"}", args...))
	return gjson.ParseBytes(reply)
}

func TestLinKVAndLinTSO(t *testing.T) {
	s := New(1)
	for _, step := range [][3]string{
		{"lin-kv", `"type":"read","key":"k"`, `"code":20`},
		{"lin-kv", `"type":"cas","key":"k","from":1,"to":2`, `"code":20`},
		{"lin-kv", `"type":"cas","key":"k","from":1,"to":{"b":1,"a":2},"create_if_not_exists":true`, `{"type":"cas_ok","in_reply_to":7}`},
		{"lin-kv", `"type":"cas","key":"k","from":1,"to":3,"create_if_not_exists":true`, `"code":22`},
		{"lin-kv", `"type":"cas","key":"k","from":{"a":2, "b":1.0},"to":9007199254740993`, `cas_ok`},
		{"lin-kv", `"type":"read","key":"k"`, `"value":9007199254740993`},
		{"lin-kv", `"type":"write","key":[1],"value":null`, `write_ok`},
		{"lin-kv", `"type":"read","key":[1]`, `"value":null`},
		{"lin-tso", `"type":"ts"`, `"ts":0`},
		{"lin-tso", `"type":"ts"`, `"ts":1`},
	} {
		if got := ask(s, "n1", step[0], "%s", step[1]).Raw; !strings.Contains(got, step[2]) {
			t.Errorf("%s gave %s, want %s", step[1], got, step[2])
		}
	}
	if reply, known := s.Answer("n1", "lin-kv", []byte(`{"type":"dance"}`)); reply != nil || !known {
		t.Errorf("an unknown type got %s", reply)
	}
	if _, known := s.Answer("n1", "n9", []byte(`{}`)); known {
		t.Error("a node counts as a service")
	}
}

func TestSeqKVIsStaleButNeverGoesBack(t *testing.T) {
	s, stale, last := New(1), 0, int64(0)
	for n := int64(1); n <= 500; n++ {
		ask(s, "writer", "seq-kv", `"type":"write","key":0,"value":%d`, n)
		own, other := ask(s, "writer", "seq-kv", `"type":"read","key":0`).Get("value").Int(), ask(s, "reader", "seq-kv", `"type":"read","key":0`).Get("value").Int()
		if own != n || other < last || other <= n-keptVersions {
			t.Fatalf("after the write of %d its writer read %d, and another read %d after %d", n, own, other, last)
		}
		if last = other; other < n {
			stale++
		}
	}
	ask(s, "reader", "seq-kv", `"type":"write","key":"fresh","value":1`)
	if got := ask(s, "reader", "seq-kv", `"type":"read","key":0`).Get("value").Int(); stale < 100 || got != 500 {
		t.Errorf("%d reads were stale, and the one after a write gave %d", stale, got)
	}
}

func TestLWWKVDivergesAndThenConverges(t *testing.T) {
	s := New(1)
	for n := range 10 {
		ask(s, "n1", "lww-kv", `"type":"write","key":0,"value":%d`, n)
	}
	distinct := func() int {
		answers := map[string]bool{}
		for range 300 {
			answers[ask(s, "n1", "lww-kv", `"type":"read","key":0`).Raw] = true
		}
		return len(answers)
	}
	if early, late := distinct(), distinct(); early < 2 || late != 1 {
		t.Errorf("reads gave %d answers at first and %d later", early, late)
	}
}
