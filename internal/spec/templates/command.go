package templates

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/kballard/go-shellquote"

	"github.com/faultline/faultline/internal/text"
)

// Shell runs the commands that need one. Others run by themselves, so that they
// also work in a container that has no shell.
const Shell = "sh"

var (
	shellWords = []string{
		"!", ".", ":", "{", "case", "cd", "command", "do", "echo", "elif", "else", "eval", "exec", "exit", "export",
		"false", "for", "if", "set", "test", "then", "trap", "true", "ulimit", "umask", "until", "while",
	}
	assignment     = regexp.MustCompile(`^\w+=`)
	commandBreak   = regexp.MustCompile("[|&;()`\n]")
	inDoubleQuotes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "$", `\$`, "`", "\\`")
)

// Command returns the arguments that run a command line. A value stays within
// one word, whatever it holds and however the line quotes it.
func (t *Template) Command(values Values) ([]string, error) {
	marked, err := t.marked(values)
	if err != nil {
		return nil, err
	}
	var line commandLine
	eachPart(strings.TrimSpace(marked), line.literal, line.value)
	if line.needsShell {
		return []string{Shell, "-c", line.String()}, nil
	}
	words, err := shellquote.Split(line.String())
	switch {
	case err != nil:
		return nil, fmt.Errorf("the command's quotes do not match: %s", strings.ToLower(err.Error()))
	case len(words) == 0:
		return []string{Shell, "-c", ""}, nil // an "if" left nothing to do on this node
	case assignment.MatchString(words[0]), slices.Contains(shellWords, words[0]):
		return []string{Shell, "-c", line.String()}, nil
	}
	return words, nil
}

// ParseCommand is Parse for a command line.
func ParseCommand(source string) (*Template, error) {
	if strings.TrimSpace(source) == "" {
		return nil, errors.New("the command is empty")
	}
	if strings.Contains(source, "\u00a0") {
		return nil, errors.New("the command has a no-break space, as text copied from a web page does, which would not separate its words")
	}
	t, err := Parse(source, OnNode)
	if err == nil {
		_, err = t.Command(sampleValues(OnNode))
	}
	return t, err
}

// Programs returns what a command seems to run, for a backend to upload. In a
// shell's script that is a guess, which errs by naming too much.
func (t *Template) Programs() []string {
	argv, err := t.Command(sampleValues(OnNode))
	if err != nil {
		return nil
	}
	programs := argv[:1:1]
	if len(argv) == 3 && argv[0] == Shell {
		for _, part := range commandBreak.Split(strings.ReplaceAll(argv[2], "\\\n", " "), -1) {
			words := strings.Fields(part)
			first := slices.IndexFunc(words, func(w string) bool { return !assignment.MatchString(w) && !slices.Contains(shellWords, w) })
			if first >= 0 && (first == 0 || !slices.Contains([]string{"echo", "test", "cd", "for"}, words[first-1])) {
				programs = append(programs, words[first])
			}
		}
	}
	return programs
}

// A commandLine follows a shell's quoting as the line is put together.
type commandLine struct {
	strings.Builder
	quote               byte
	escaped, needsShell bool
	inComment           bool
}

func (l *commandLine) literal(s string) {
	for _, c := range []byte(s) {
		switch {
		case l.inComment:
			l.inComment = c != '\n'
		case l.escaped:
			l.escaped = false
		case c == l.quote:
			l.quote = 0
		case l.quote == '\'':
		case c == '\\':
			l.escaped = true
		case c == '$' || c == '`':
			l.needsShell = true
		case l.quote != 0:
		case c == '\'' || c == '"':
			l.quote = c
		case c == '#' && (l.Len() == 0 || strings.ContainsAny(l.String()[l.Len()-1:], " \t\n")):
			l.inComment, l.needsShell = true, true
		case strings.IndexByte("|&;<>()*?[~\n", c) >= 0:
			l.needsShell = true
		}
		l.WriteByte(c)
	}
}

func (l *commandLine) value(s string) {
	switch {
	case l.inComment:
	case l.quote == '\'':
		l.WriteString(strings.ReplaceAll(s, "'", `'\''`))
	case l.quote == '"':
		l.WriteString(inDoubleQuotes.Replace(s))
	default:
		l.WriteString(text.ShellWords(s))
	}
	l.escaped = false
}
