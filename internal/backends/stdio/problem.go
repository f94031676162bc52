// Package stdio talks to a program that speaks JSON lines, and copes with the
// ways in which real programs misbehave. It works on every operating system.
package stdio

import (
	"fmt"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/internal/wire"
)

const quotedBytes = 200

// ProblemKind is a way to misbehave. One warning of each kind is enough for a run.
type ProblemKind uint8

// The kinds of problem.
const (
	Banner ProblemKind = iota + 1
	BadEnvelope
	NoNewline
	EndlessLine
	UnknownDestination
	BadNotice
	StrayReply
	NotReading
	MalformedReply
	EndedEarly
)

// Problem is something that a program did wrong.
type Problem struct {
	Kind ProblemKind
	// Text is a sentence that lacks only its subject, the program's name.
	Text string
}

// Fatal reports whether the problem ends the run with an error; others are warnings.
func (p Problem) Fatal() bool { return p.Kind == NoNewline || p.Kind == EndlessLine }

func quote(line []byte) string {
	head := line[:min(len(line), 2*quotedBytes)]
	return "`" + text.Printable(text.Shorten(string(head), quotedBytes)) + "`"
}

func banner(line []byte) Problem {
	return Problem{Banner, "printed " + quote(line) + " on stdout, which is for JSON messages alone; " +
		"such lines go to its log, as they would from stderr"}
}

func badEnvelope(why string, line []byte) Problem {
	return Problem{BadEnvelope, "printed a message that was dropped, because " + why + ": " + quote(line)}
}

func noNewline(line []byte) Problem {
	return Problem{NoNewline, "printed a message with no newline after it, so it was not read; " +
		`end each message with \n and flush: ` + quote(line)}
}

func endlessLine(line []byte) Problem {
	return Problem{EndlessLine, fmt.Sprintf("printed a line that is longer than the limit of %s: %s",
		humanize.IBytes(wire.MaxLineBytes), quote(line))}
}

// Undeliverable describes a message whose destination does not exist.
func Undeliverable(m Message) Problem {
	return Problem{UnknownDestination, fmt.Sprintf("sent a message to %s, which is no node, client or service, so it was dropped: %s",
		quote([]byte(m.Dest)), quote(m.Body))}
}

// Stray describes a message to a client that answers no request, or answers one again.
func Stray(m Message) Problem {
	return Problem{StrayReply, fmt.Sprintf("sent %s a message that was ignored, because its in_reply_to names no request "+
		"that awaits an answer from this node: %s", m.Dest, quote(m.Body))}
}

// Deaf describes a program whose Writer is full.
func Deaf() Problem {
	return Problem{NotReading, fmt.Sprintf("is not reading its input; %s are waiting, and further messages to it are dropped",
		humanize.IBytes(MaxUnreadBytes))}
}

// Malformed describes a completion whose reply had the wrong shape. The problem's
// Kind is zero for any other.
func Malformed(why string) Problem {
	if !strings.HasPrefix(why, wire.Malformed) {
		return Problem{}
	}
	return Problem{MalformedReply, "sent a " + text.Printable(why)}
}
