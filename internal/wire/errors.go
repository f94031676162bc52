package wire

import (
	"cmp"
	"fmt"

	"github.com/faultline/faultline/checkers/history"
)

// Maelstrom's error codes, as far as the harness itself sends or reads them.
const (
	CodeNotSupported       = 10
	CodeMalformedRequest   = 12
	CodeAbort              = 14
	CodeKeyDoesNotExist    = 20
	CodePreconditionFailed = 22
)

var errorCodes = map[int64]struct {
	name     string
	definite bool
}{
	0: {"timeout", false}, 1: {"node-not-found", true}, 10: {"not-supported", true},
	11: {"temporarily-unavailable", true}, 12: {"malformed-request", true}, 13: {"crash", false},
	14: {"abort", true}, 20: {"key-does-not-exist", true}, 21: {"key-already-exists", true},
	22: {"precondition-failed", true}, 30: {"txn-conflict", true},
}

// ErrorReply returns the body of an error.
func ErrorReply(msgID, code int, why string) []byte {
	return fmt.Appendf(nil, `{"type":"error","in_reply_to":%d,"code":%d,"text":%s}`, msgID, code, history.Text(why))
}

func errorAnswer(f string, keys map[string]history.Value) Answer {
	// Maelstrom's Go library leaves out a code of zero.
	code, _ := keys["code"].Int()
	if (f == "read" || f == "get") && code == CodeKeyDoesNotExist {
		// Dropping it as a failure would let a lost write go unnoticed.
		return Answer{Outcome: history.OK}
	}
	known := errorCodes[code]
	answer := Answer{Outcome: history.Info, Error: cmp.Or(known.name, fmt.Sprintf("error %d", code))}
	if why, _ := keys["text"].Text(); why != "" {
		answer.Error += ": " + why
	}
	if known.definite {
		answer.Outcome = history.Fail
	}
	return answer
}
