package reader

import (
	"bytes"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/formats/export"
)

// FuzzRead demands of whatever can be read, in any format, that it reads the
// same again once it is written as JSON lines, and as EDN.
func FuzzRead(f *testing.F) {
	for _, text := range formats {
		f.Add(text)
	}
	f.Add(`{:type :ok :process 1 :f :txn :key "k" :node "n1" :final? true :error [:a 1] :value [[:r 1 #{1.5M -0 1/2}] {:a {[1] ##Inf}}]}`)
	f.Fuzz(func(t *testing.T, text string) {
		first, err := read(text)
		if err != nil {
			return
		}
		var lines []byte
		for _, op := range first.Ops {
			lines = append(op.AppendJSON(lines), '\n')
		}
		again, err := read(string(lines))
		if diff := cmp.Diff(first.Ops, again.Ops, cmpopts.IgnoreFields(history.Op{}, "Line")); err != nil || diff != "" {
			t.Fatalf("as JSON: %v\n%s\n%s", err, diff, lines)
		}
		for _, op := range first.Ops {
			var edn bytes.Buffer
			if err := export.EDN(&edn, []history.Op{op}); err != nil {
				t.Fatal(err)
			}
			if again, err = read(edn.String()); err != nil || len(again.Ops) != 1 {
				t.Fatalf("as EDN: %v\n%s", err, &edn)
			}
			if again.Ops[0].Line = op.Line; again.Ops[0] != op {
				t.Fatalf("as EDN: %s\n%s", cmp.Diff(op, again.Ops[0]), &edn)
			}
		}
	})
}
