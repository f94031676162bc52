// Package diagnosis finds, in what a program printed, why it failed to start.
//
// The last lines of a log often miss the cause: a stack trace, a usage text or an
// orderly shutdown follows it. So the whole log is searched, first for the words in
// which the operating system and the common runtimes report a broken set-up, and
// then for any line that reads like an error. No rule knows a particular server.
package diagnosis

import (
	"io"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/text"
)

const (
	quotedBytes = 400
	// mostEarlierLines bounds the errors that are quoted from before the log's end.
	mostEarlierLines = 5
	// lastWords is how near the end a mere warning must be to count as the cause.
	lastWords = 3
)

// A rule recognises one cause in a line that has been put in lower case.
type rule struct {
	pattern *regexp.Regexp
	advice  string
}

// rules are in order of certainty. They are compiled only after a failure, to keep the program's start quick.
var rules = sync.OnceValue(func() (all []rule) {
	for _, r := range [][2]string{
		{`(not|n't|never|refus\w+)( \w+){0,3} (run|running|start|started|executed?)\b.{0,30}\b(as|by) (the )?(user )?.?(root|superuser)\b|` +
			`\broot"? execution .*not permitted|how to run \S+ as root|as root.{0,40}not (allowed|supported|permitted)|must not be root`,
			"The server refuses to run as root; say whom it runs as, with `user: NAME`."},
		{`error while loading shared librar|\bglibc_[\d.]+' not found`,
			"A library that the program needs is missing on the host."},
		{`flag provided but not defined|\b(unknown|unrecogni[sz]ed|invalid|illegal) (\w+ )?(option|flag|argument|variable|parameter|directive)s?(:| ['"-])`,
			"The program does not know one of its arguments or settings."},
		{`address already in use|eaddrinuse`,
			"Another of the node's processes has that port, or on ssh, another program on the host."},
		{`cannot assign requested address|eaddrnotavail`,
			"A node can listen only on its own address: {{address}}, or every address."},
		{`no space left on device|enospc`, "The host's disk is full."},
		{`nxdomain|name or service not known|temporary failure in name resolution|unknown ?host|no such host|\benotfound|eai_again|` +
			`could not translate host name|(cannot|can't|could not|unable to|failed to) resolve (host|name|address)`,
			"A host name did not resolve. Only the nodes' and the roles' names are sure to; {{address \"NODE\"}} gives a node's address."},
		{`(setuid|setgid|setgroups|setresuid|setresgid|initgroups|chown|changing ownership|switching to).*(not permitted|invalid argument)`,
			"The server could not change to another user by itself. Set `user: NAME`; on docker, `capabilities: [SETUID, SETGID, CHOWN]` also does."},
		{`: command not found$|^(/\S+/)?(ba|da|a)?sh: .*: not found$`,
			"A program is not on the host's PATH; install it, or list it under files."},
		{`permission denied|\beacces\b|read-only file system`,
			"The node may not use that path. Keep its state in {{data}}, or list the folder under `private`."},
	} {
		all = append(all, rule{regexp.MustCompile(r[0]), r[1]})
	}
	return all
})

var (
	errorWords = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`\b(error|fatal|panic|critical|failed|cannot|could not|unable to)\b|\w(exception|error):`)
	})
	// harmless finds a line that its own program does not hold to be an error.
	harmless = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`^.{0,60}\b(warn|warning|info|notice|note|debug)\b`)
	})
)

// Finding is what a log shows.
type Finding struct {
	// Line is the line that names a known cause, and Advice says what to do about
	// that. Both are empty if no cause is known.
	Line, Advice string
	// HasErrors says that some line reads like an error, known or not.
	HasErrors bool
	// earlier are such lines that the end of the log leaves out.
	earlier []string
	// first is the first line of a long log with no such line: a usage text follows its complaint.
	first string
	end   string
}

// Read searches a log.
func Read(log string) Finding {
	var tail stdio.Tail
	_, _ = io.WriteString(&tail, log)
	found, best := Finding{end: tail.String()}, len(rules())
	lines := slices.Collect(strings.Lines(strings.TrimSpace(log)))
	for i, line := range lines {
		lower := strings.ToLower(strings.TrimSpace(line))
		quoted := text.Printable(text.Shorten(strings.TrimRight(line, "\r\n"), quotedBytes))
		matched := slices.IndexFunc(rules(), func(r rule) bool { return r.pattern.MatchString(lower) })
		if harmless().MatchString(lower) {
			// Some programs give the cause as a warning, and then only say that they give up.
			if matched < 0 || len(lines)-i > lastWords || !errorWords().MatchString(strings.ToLower(strings.Join(lines[i+1:], ""))) {
				continue
			}
		} else if matched < 0 && !errorWords().MatchString(lower) {
			continue
		}
		if found.HasErrors = true; matched >= 0 && matched < best {
			best, found.Line, found.Advice = matched, strings.TrimSpace(quoted), rules()[matched].advice
		}
		if len(found.earlier) < mostEarlierLines && !strings.Contains(found.end, quoted) && !slices.Contains(found.earlier, quoted) {
			found.earlier = append(found.earlier, quoted)
		}
	}
	if !found.HasErrors && len(lines) > 0 {
		if first := text.Printable(text.Shorten(strings.TrimSpace(lines[0]), quotedBytes)); !strings.Contains(found.end, first) {
			found.first = first
		}
	}
	return found
}

// Explain finishes the report of a failed start, whose first words are the headline.
func (f Finding) Explain(headline string) string {
	var report strings.Builder
	report.WriteString(headline)
	if strings.Contains(headline, "\n") {
		report.WriteString("\n")
	} else {
		report.WriteString(". ")
	}
	if f.Line != "" {
		report.WriteString("It printed: " + f.Line + "\n")
	}
	if f.Advice != "" {
		report.WriteString(f.Advice + "\n")
	}
	if earlier := slices.DeleteFunc(slices.Clone(f.earlier), func(line string) bool { return strings.TrimSpace(line) == f.Line }); len(earlier) > 0 {
		report.WriteString("The first errors in its log are:\n    " + strings.Join(earlier, "\n    ") + "\n")
	}
	if f.first != "" {
		report.WriteString("Its log begins:\n    " + f.first + "\n")
	}
	return report.String() + stdio.Ending(f.end)
}
