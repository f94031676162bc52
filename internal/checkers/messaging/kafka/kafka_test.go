package kafka_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/messaging/kafka"
)

func call(process int, outcome, f, asked, answered string) string {
	return fmt.Sprintf("%d :invoke :%s %s | %[1]d :%[4]s :%[2]s %[5]s | ", process, f, asked, outcome, answered)
}

// send and poll are in Jepsen's spelling, where a client keeps its position to itself.
func send(process, message, offset int) string {
	return call(process, "ok", "send", fmt.Sprintf(`[[:send "k" %d]]`, message), fmt.Sprintf(`[[:send "k" [%d %d]]]`, offset, message))
}

func poll(records string) string {
	return call(9, "ok", "poll", "[[:poll]]", `[[:poll {"k" [`+records+`]}]]`)
}

func pollFrom(offset int, records string) string {
	return call(9, "ok", "poll", fmt.Sprintf(`{"k" %d}`, offset), `{"k" [`+records+`]}`)
}

func TestHistories(t *testing.T) {
	const settled, begin, seven = ":nemesis :info :settled nil | ", ":nemesis :info :begin nil | ", `[[:send "k" 7]]`
	assign := func(keys string) string { return call(9, "ok", "assign", keys, keys) }
	commit := func(outcome, offset string) string {
		return call(8, outcome, "commit_offsets", `{"k" `+offset+`}`, `{"k" `+offset+`}`)
	}
	list := func(offsets string) string { return call(7, "ok", "list_committed_offsets", `["k"]`, offsets) }
	sent := send(0, 7, 1) + send(0, 8, 4) + send(0, 9, 6)
	polled, laterSend := sent+pollFrom(0, "[1 7] [4 8] [6 9]"), send(1, 10, 7)
	historytest.Run(t, kafka.Model, []historytest.Case{
		{Name: "gaps between offsets", History: sent + poll("[1 7] [4 8]") + poll("[6 9]"), Want: checkers.Valid},
		{Name: "two messages at an offset", History: send(0, 7, 1) + send(1, 8, 1), Want: checkers.Invalid, Says: "inconsistent-offsets: "},
		{Name: "a message at two offsets", History: send(0, 7, 1) + poll("[1 7] [2 7]"), Want: checkers.Invalid, Says: "duplicate: "},
		{Name: "a message from nowhere", History: poll("[1 7]"), Want: checkers.Invalid, Says: "which nobody had sent"},
		{Name: "a message from the future", History: poll("[1 7]") + send(0, 7, 1), Want: checkers.Invalid, Says: "unexpected: "},
		{Name: "a failed send shows", History: call(0, "fail", "send", seven, seven) + poll("[1 7]"), Want: checkers.Invalid, Says: "G1a: "},
		{Name: "an uncertain send shows", History: call(0, "info", "send", seven, seven) + poll("[1 7]"), Want: checkers.Valid},
		{
			Name: "a transaction polls its own send", History: call(0, "ok", "txn", `[[:send "k" 7] [:poll]]`, `[[:send "k" [1 7]] [:poll {"k" [[1 7]]}]]`),
			Want: checkers.Invalid, Says: "precommitted-read: ",
		},

		{Name: "a skip within a poll", History: sent + poll("[1 7] [6 9]"), Want: checkers.Invalid, Says: "int-poll-skip: "},
		{Name: "a skip between polls", History: sent + poll("[1 7]") + poll("[6 9]"), Want: checkers.Invalid, Says: "It skipped 8, which is at offset 4"},
		{Name: "a skip at the start", History: polled + pollFrom(2, "[6 9]"), Want: checkers.Invalid, Says: "when asked for those from 2 on"},
		{Name: "a poll goes back", History: sent + poll("[1 7] [4 8]") + poll("[4 8]"), Want: checkers.Invalid, Says: "nonmonotonic-poll: "},
		{Name: "a poll starts too early", History: polled + pollFrom(4, "[1 7]"), Want: checkers.Invalid, Says: "nonmonotonic-poll: "},
		{Name: "a poll out of order", History: sent + poll("[4 8] [1 7]"), Want: checkers.Invalid, Says: "int-nonmonotonic-poll: "},
		{Name: "sends go back", History: send(0, 7, 4) + send(0, 8, 1), Want: checkers.Invalid, Says: "nonmonotonic-send: "},
		{Name: "a key was dropped", History: sent + poll("[1 7]") + assign("[]") + poll("[1 7]") + laterSend, Want: checkers.Valid},
		{Name: "a key was kept", History: sent + poll("[1 7]") + assign(`["k"]`) + poll("[1 7]") + laterSend, Want: checkers.Invalid, Says: "nonmonotonic-poll: "},
		{Name: "a subscriber goes back", History: call(9, "ok", "subscribe", `["k"]`, `["k"]`) + sent + poll("[1 7]") + poll("[1 7]") + laterSend, Want: checkers.Valid},

		{Name: "nobody polled what lies below", History: sent + poll("[4 8] [6 9]"), Want: checkers.Invalid, Says: "lost-write: "},
		{Name: "unseen at Jepsen's end", History: sent + assign(`["k"]`) + poll("[1 7] [4 8]") + poll(""), Want: checkers.Invalid, Says: "unseen: "},
		{Name: "unseen once settled", History: sent + settled + pollFrom(0, "[1 7] [4 8]") + pollFrom(5, ""), Want: checkers.Invalid, Says: "unseen: "},
		{Name: "unseen with no final poll", History: sent + poll("[1 7]"), Want: checkers.Valid, Says: "2 acknowledged messages were never polled"},
		{Name: "a drain that was cut short", History: begin + sent + settled + pollFrom(0, "[1 7]") + pollFrom(2, ""), Want: checkers.Valid, Says: "never polled"},
		// Maelstrom passes this.
		{Name: "every poll is empty", History: sent + poll(""), Want: checkers.Unknown, Says: "no poll returned a message"},
		{Name: "a message is sent twice", History: send(0, 7, 1) + send(0, 7, 2) + poll("[1 7] [2 7]"), Want: checkers.Unknown, Says: "must be unique"},

		{Name: "the latest commit is kept", History: polled + commit("ok", "6") + commit("ok", "4") + settled + list(`{"k" 4}`), Want: checkers.Valid},
		{Name: "the highest commit is kept", History: polled + commit("ok", "6") + commit("ok", "4") + settled + list(`{"k" 6}`), Want: checkers.Valid},
		{Name: "a commit is lost", History: polled + commit("ok", "4") + settled + list("{}"), Want: checkers.Invalid, Says: "lost-commit: "},
		{Name: "a failed commit shows", History: polled + commit("fail", "4") + list(`{"k" 4}`), Want: checkers.Invalid, Says: "unexpected-commit: "},
		{Name: "commits are not judged", History: polled + list(`{"k" 4}`), Params: []string{"commits=false"}, Want: checkers.Valid, Says: "not judged"},

		{Name: "a foreign operation", History: "0 :invoke :read nil", Says: "does not belong"},
		{Name: "no steps", History: "0 :invoke :send 5", Says: "is a list of steps"},
		{Name: "no pairs", History: poll("1 2"), Says: "line 2: a poll returns each key's"},
		{Name: "no offset", History: poll(`["a" 7]`), Says: "an offset is a whole number"},
	})
}

// logs is a correct broker whose offsets are even, unless it forgets the fifth message that it is sent.
type logs struct {
	records    map[string][][2]int
	made, sent int
	forgets    bool
}

func (l *logs) Request(r *rand.Rand) (string, history.Value) {
	key := strings.Repeat("k", 1+r.IntN(2))
	if l.made++; r.IntN(2) == 0 {
		return "send", history.Of([][]any{{"send", key, l.made}})
	}
	return "poll", history.Of(map[string]int{key: r.IntN(l.made)})
}

func (l *logs) Apply(f string, argument history.Value) (history.Value, bool) {
	if steps, _ := argument.List(); f == "send" {
		step, _ := steps[0].List()
		key, _ := step[1].Text()
		message, _ := step[2].Int()
		l.sent++
		record := [2]int{2 * l.sent, int(message)}
		if !l.forgets || l.sent != 5 {
			l.records[key] = append(l.records[key], record)
		}
		return history.Of([][]any{{"send", key, record}}), true
	}
	var wanted map[string]int
	found := map[string][][2]int{}
	err := argument.Decode(&wanted)
	for key, from := range wanted {
		for _, record := range l.records[key] {
			if record[0] >= from {
				found[key] = append(found[key], record)
			}
		}
	}
	return history.Of(found), err == nil
}

func TestACorrectBrokerIsValidAndOneForgottenMessageIsNot(t *testing.T) {
	check := historytest.Checker(t, kafka.Model)
	for seed := range uint64(historytest.Scale(200)) {
		for want, timeouts := range map[checkers.Verdict]float64{checkers.Valid: 0.2, checkers.Invalid: 0} {
			l := &logs{records: map[string][][2]int{}, forgets: want == checkers.Invalid}
			ops := historytest.Load{Operations: 60, Clients: 5, Timeouts: timeouts, Failures: 0.1}.Generate(rand.New(rand.NewPCG(seed, 0)), l)
			// The second poll begins where the forgotten message is, which may be at the end.
			for _, wanted := range []history.Value{`{"k":0,"kk":0}`, `{"k":10,"kk":10}`} {
				line := history.Op{Index: len(ops), Process: history.Process{Client: 1 << 20}, F: "poll", Value: wanted}
				ops = append(ops, line)
				line.Index, line.Type = len(ops), history.OK
				line.Value, _ = l.Apply("poll", wanted)
				ops = append(ops, line)
			}
			if result := historytest.Judge(t, check, ops); result.Verdict != want {
				t.Fatalf("seed %d: got %+v, want %s", seed, result, want)
			}
		}
	}
}
