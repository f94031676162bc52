package files_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/checkers/formats/files"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/linearizability/register"
)

// op returns the two EDN entries of an operation that succeeded.
func op(process, f, invoked, completed string) string {
	return fmt.Sprintf("{:process %s :type :invoke :f :%s %s}\n{:process %[1]s :type :ok :f :%[2]s %[4]s}\n", process, f, invoked, completed)
}

func write(process string, value int, from, to any) string {
	return op(process, "write", fmt.Sprintf(":value %d :time %v", value, from), fmt.Sprintf(":value %d :time %v", value, to))
}

func read(process string, value int, from, to any) string {
	return op(process, "read", fmt.Sprintf(":time %v", from), fmt.Sprintf(":value %d :time %v", value, to))
}

func TestADoubtfulFileNeverGetsASilentVerdict(t *testing.T) {
	const valid, invalid, unknown, refused = checkers.Valid, checkers.Invalid, checkers.Unknown, ""
	var (
		byTime, byLines = files.Options{Order: files.ByTime}, files.Options{Order: files.ByLines}
		date            = func(second int) string { return fmt.Sprintf(`"2024-05-01T10:00:%02dZ"`, second) }

		write1    = op("0", "write", ":value 1", ":value 1")
		joined    = write("0", 1, 1, 2) + read("0", 1, 8, 9) + write("1", 2, 4, 5)
		tied      = write("0", 1, 1, 2) + write("0", 2, 3, 4) + read("1", 1, 4, 5)
		versioned = op("0", "write", ":value 1", ":value [1 :v7]") + op("1", "read", "", ":value [1 :v7]")
	)
	for name, c := range map[string]struct {
		history string
		options files.Options
		want    checkers.Verdict
		// says is part of the error, the reason or a warning. If it is empty, there may be none of them.
		says string
	}{
		"a named client lies":     {history: write1 + op(":alice", "read", "", ":value 2"), want: invalid, says: `"alice" is process 1`},
		"named clients are right": {history: op(":a", "write", ":value 1", ":value 1") + op(":b", "read", "", ":value 1"), want: valid, says: `"b" is process 1`},
		"a named client times out, and its node crashes": {want: valid, says: `"n1" is process 0`,
			history: "{:process :n1 :type :invoke :f :write :value 1} {:process :n1 :type :info :f :crash} {:process :n1 :type :info :f :write}" + op("1", "read", "", ":value 1")},
		"a named client only completes": {history: write1 + "{:process :c :type :ok :f :read :value 2}", want: refused, says: "did not invoke"},

		"val for value":         {history: op("0", "write", ":val 1", ":val 1"), want: refused, says: `line 1: the entry has "val" but no "value"`},
		"results elsewhere":     {history: write1 + op("1", "read", "", ":answer 2"), want: refused, says: `line 4: no successful read has a "value"; if it is in "answer"`},
		"no values at all":      {history: op("0", "write", "", "") + op("1", "read", "", ""), want: refused, says: `the write has no "value"`},
		"a null is left out":    {history: op("1", "read", "", "") + write1, want: valid, says: `line 2: the read succeeded without a "value"`},
		"a write's ok is bare":  {history: op("0", "write", ":value 1", ":result :fine") + op("1", "read", "", ":value 1"), want: valid},
		"op for f":              {history: "{:process 0 :type :invoke :op :read}", want: refused, says: `no "f"; it has the unknown "op"`},
		"k for key":             {history: op("1", "read", ":k 1", ":k 1 :value nil"), want: valid, says: `"k" is ignored; if it is the key`},
		"a key by another name": {history: op("0", "write", ":row 1 :value 1", ":row 1") + op("1", "read", ":row 2", ":row 2 :value 0"), want: invalid, says: `every operation has "row"`},

		"a read lacks its key":   {history: op("0", "write", ":key 1 :value 1", ":key 1") + op("1", "read", "", ":value nil"), want: valid, says: `line 3: the read has no "key"`},
		"a key in quotes":        {history: op("0", "write", ":key 1 :value 1", ":key 1") + op("1", "read", `:key "1"`, ":value nil"), want: valid, says: `lines 1 and 3: the number 1 and the text "1"`},
		"a result beside a null": {history: op("1", "read", "", ":value nil :result 9") + write1, want: valid, says: `every successful read has the "value" null`},

		"two of our runs joined": {history: strings.Repeat("{:process :nemesis :type :info :f :begin}", 2) + joined, want: unknown, says: "--order"},
		"dates without a zone":   {history: strings.ReplaceAll(write("0", 1, date(1), date(2))+read("0", 1, date(8), date(9))+write("1", 2, date(4), date(5)), "Z", ""), want: unknown, says: "--order"},
		"a time in words":        {history: write("0", 1, 1, 2) + read("0", 1, ":noon", 9), want: valid, says: `line 3: the "time" is neither`},
		"joined logs":            {history: joined, want: unknown, says: "line 5 has an earlier time than line 4"},
		"joined logs by time":    {history: joined, options: byTime, want: invalid},
		"joined logs by lines":   {history: joined, options: byLines, want: valid},
		"times in seconds":       {history: write("0", 1, 0.1, 0.2) + read("0", 1, 0.8, 0.9) + write("1", 2, 0.4, 0.5), options: byTime, want: invalid},
		"times as dates":         {history: write("0", 1, date(1), date(2)) + read("0", 1, date(8), date(9)) + write("1", 2, date(4), date(5)), want: unknown, says: "--order"},
		"valid only by time":     {history: read("1", 1, 8, 9) + write("0", 1, 1, 2), want: invalid, says: "with --order time the history is valid"},
		"valid either way":       {history: write("0", 1, 1, 6) + read("1", 1, 5, 9), want: valid, says: "is valid too"},
		"a clock steps back":     {history: write("0", 1, 5, 2) + read("1", 1, 8, 9), want: valid, says: "the times give no order (line 2:"},
		"no time to order by":    {history: write1, options: byTime, want: refused, says: `line 1: the entry has no "time"`},

		"a tie":                    {history: tied, want: invalid, says: "rests on a tie in time: lines 4 and 5"},
		"a tie by time":            {history: tied, options: byTime, want: valid},
		"a tie within one process": {history: write("0", 1, 1, 2) + write("0", 2, 3, 4) + read("0", 1, 4, 5), options: byTime, want: invalid},
		"a tie beside the point":   {history: write("0", 1, 1, 2) + write("2", 2, 3, 4) + write("0", 3, 5, 6) + read("1", 1, 6, 7), want: invalid},

		"a write completes otherwise": {history: versioned, want: invalid, says: "as Knossos does, the history is valid"},
		"the completion counts":       {history: versioned, options: files.Options{Written: files.Completion}, want: valid},
		"a read of null": {history: write1 + op("1", "read", "", ":value nil"), want: invalid, says: "nil-read=any",
			options: files.Options{AnyNullRead: historytest.Checker(t, register.Model, "nil-read=any")}},
		"no read":          {history: write1, want: valid, says: "no read succeeded"},
		"every read fails": {history: write1 + "{:process 1 :type :invoke :f :read} {:process 1 :type :fail :f :read}", want: unknown, says: "no read succeeded"},
	} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "history.edn")
			if err := os.WriteFile(path, []byte(c.history), 0o600); err != nil {
				t.Fatal(err)
			}
			judged, err := files.Check(t.Context(), path, historytest.Checker(t, register.Model), c.options)
			said := judged.Reason + strings.Join(judged.Warnings, "\n")
			if err != nil {
				said = err.Error()
			}
			if judged.Verdict != c.want || !strings.Contains(said, c.says) || c.says == "" && said != "" {
				t.Errorf("got %q, saying %q; want %q, saying %q", judged.Verdict, said, c.want, c.says)
			}
		})
	}
}
