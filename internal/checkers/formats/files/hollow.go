package files

import (
	"slices"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/objects"
)

// strayKeys warns of keys that may part operations which were on one object. Each
// key is checked alone, so a read that is filed under another key than its write shows nothing.
func (d *doubts) strayKeys() {
	var keyed, bare *history.Op
	first := map[history.Value]int32{}
	for i := range d.read.Ops {
		switch op := &d.read.Ops[i]; {
		case op.Type != history.Invoke:
		case op.Key == history.Null:
			if bare == nil && slices.Contains(onOneKey, op.F) {
				bare = op
			}
		case keyed == nil || op.Key != keyed.Key:
			if keyed = op; first[op.Key] == 0 && len(first) < mostKeysCompared {
				first[op.Key] = op.Line
			}
		}
	}
	if keyed != nil && bare != nil {
		d.warn(`line %d: the %s has no "key" although other operations have one, so it is checked apart from them`, bare.Line, bare.F)
	}
	var twin history.Value
	for key, line := range first {
		if _, isNumber := key.Int(); isNumber && first[history.Text(string(key))] > 0 && (twin == history.Null || line < first[twin]) {
			twin = key
		}
	}
	if quoted := history.Text(string(twin)); twin != history.Null {
		d.warn("lines %d and %d: the number %s and the text %s are different keys", first[twin], first[quoted], objects.Show(twin), objects.Show(quoted))
	}
}

// mostKeysCompared bounds the memory that strayKeys takes.
const mostKeysCompared = 1 << 12

// onOneKey are the operations that, in a history with keys, are always on one of them.
var onOneKey = []string{"read", "write", "cas", "get", "put", "append", "add", "remove", "acquire", "release"}

// onlyNullReads warns of a valid history in which no read saw anything.
func (d *doubts) onlyNullReads() {
	reads := 0
	for i := range d.read.Ops {
		if op := &d.read.Ops[i]; op.Type == history.OK && (op.F == "read" || op.F == "get") {
			if reads++; op.Value != history.Null {
				return
			}
		}
	}
	if reads > 0 && d.result.Verdict == checkers.Valid {
		d.warn(`every successful read has the "value" null, so nothing shows that a write was ever stored`)
	}
}
