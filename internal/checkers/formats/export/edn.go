// Package export writes histories for other tools.
package export

import (
	"bufio"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/formats/canonical"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/checkers/objects"
)

var keywordName = regexp.MustCompile(`^[a-zA-Z][\w?!*+.-]*$`)

// pairable are the operations of the models that take [key value] pairs apart.
var pairable = []string{"read", "write", "cas", "txn", "add", "remove", "get", "put", "append", "acquire", "release"}

// EDN writes a history as Jepsen's history.edn. If it has several keys, values become the
// [key value] pairs of Jepsen's independent checker, unless no model would know them for such.
func EDN(w io.Writer, ops []history.Op) error {
	out, paired, settled := bufio.NewWriter(w), hasSeveralKeys(ops) && !slices.ContainsFunc(ops, isUnpairable), model.SettledAt(ops)
	for i, op := range ops {
		op.Final = op.Final || (i > settled && op.Process.IsClient())
		if _, err := out.Write(appendOp(out.AvailableBuffer(), op, paired && isKeyed(op))); err != nil {
			return err
		}
	}
	return out.Flush()
}

func isKeyed(op history.Op) bool { return op.Process.IsClient() && !objects.IsMembership(op.F) }

func isUnpairable(op history.Op) bool { return isKeyed(op) && !slices.Contains(pairable, op.F) }

func hasSeveralKeys(ops []history.Op) bool {
	var first *history.Op
	for i := range ops {
		if op := &ops[i]; op.Type != history.Invoke || !isKeyed(*op) {
			continue
		} else if first == nil {
			first = op
		} else if op.Key != first.Key {
			return true
		}
	}
	return false
}

func appendOp(b []byte, op history.Op, paired bool) []byte {
	b = strconv.AppendInt(append(b, "{:index "...), int64(op.Index), 10)
	if op.Time != history.NoTime {
		b = strconv.AppendInt(append(b, ", :time "...), int64(op.Time), 10)
	}
	b = append(append(append(b, ", :type :"...), op.Type.String()...), ", :process "...)
	if op.Process.IsClient() {
		b = strconv.AppendInt(b, int64(op.Process.Client), 10)
	} else {
		b = appendName(b, op.Process.Name)
	}
	b = appendName(append(b, ", :f "...), op.F)
	if paired {
		b = append(appendValue(append(b, ", :value ["...), op.Key), ' ')
		b = append(appendArgument(b, op), ']')
	} else {
		if op.Key != history.Null {
			b = appendValue(append(b, ", :key "...), op.Key)
		}
		b = appendArgument(append(b, ", :value "...), op)
	}
	if op.Node != "" {
		b = canonical.AppendString(append(b, ", :node "...), op.Node)
	}
	if op.Error != "" {
		b = canonical.AppendString(append(b, ", :error "...), op.Error)
	}
	if op.Final {
		b = append(b, ", :final? true"...)
	}
	return append(b, "}\n"...)
}

// appendName appends a keyword, or a string if no keyword can spell the name.
func appendName(b []byte, name string) []byte {
	if keywordName.MatchString(name) {
		return append(append(b, ':'), name...)
	}
	return canonical.AppendString(b, name)
}

// appendArgument appends the value, in which a transaction's steps start with keywords.
func appendArgument(b []byte, op history.Op) []byte {
	if op.F != "txn" {
		return appendValue(b, op.Value)
	}
	return appendEDN(b, op.Value.String(), func(depth int, before, after byte) bool {
		return after == ':' || (depth == 2 && before == '[')
	})
}

func appendValue(b []byte, v history.Value) []byte {
	return appendEDN(b, v.String(), func(_ int, _, after byte) bool { return after == ':' })
}

// appendEDN respells canonical JSON. isKeyword decides for each string, by its depth and the bytes around it.
func appendEDN(b []byte, json string, isKeyword func(depth int, before, after byte) bool) []byte {
	for at, depth := 0, 0; at < len(json); {
		end := at + 1
		switch c := json[at]; c {
		case '[', '{':
			b, depth = append(b, c), depth+1
		case ']', '}':
			b, depth = append(b, c), depth-1
		case ',', ':':
			b = append(b, ' ')
		default:
			end = canonical.ItemEnd(json, at)
			switch atom := json[at:end]; {
			case atom == "null":
				b = append(b, "nil"...)
			case c == '"' && depth > 0 && isKeyword(depth, json[at-1], json[end]) && !strings.Contains(atom, `\`):
				b = appendName(b, atom[1:len(atom)-1])
			default:
				b = append(b, atom...)
			}
		}
		at = end
	}
	return b
}
