package history

import (
	"strconv"

	"github.com/faultline/faultline/internal/checkers/formats/canonical"
)

// AppendJSON appends the line as history.jsonl holds it, without the newline.
func (op Op) AppendJSON(b []byte) []byte {
	b = strconv.AppendInt(append(b, `{"index":`...), int64(op.Index), 10)
	if op.Time != NoTime {
		b = strconv.AppendInt(append(b, `,"time":`...), int64(op.Time), 10)
	}
	b = append(append(append(b, `,"type":"`...), op.Type.String()...), `","process":`...)
	if op.Process.IsClient() {
		b = strconv.AppendInt(b, int64(op.Process.Client), 10)
	} else {
		b = canonical.AppendString(b, op.Process.Name)
	}
	if op.Node != "" {
		b = canonical.AppendString(append(b, `,"node":`...), op.Node)
	}
	b = canonical.AppendString(append(b, `,"f":`...), op.F)
	if op.Key != Null {
		b = append(append(b, `,"key":`...), op.Key...)
	}
	if op.Value != Null || op.Process.IsClient() {
		b = append(append(b, `,"value":`...), op.Value.String()...)
	}
	if op.Error != "" {
		b = canonical.AppendString(append(b, `,"error":`...), op.Error)
	}
	if op.Final {
		b = append(b, `,"final":true`...)
	}
	return append(b, '}')
}

// MarshalJSON returns the line as history.jsonl holds it.
func (op Op) MarshalJSON() ([]byte, error) { return op.AppendJSON(nil), nil }
