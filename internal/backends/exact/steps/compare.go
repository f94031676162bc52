package steps

import (
	"bufio"
	"bytes"
	"debug/elf"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/faultline/faultline/internal/text"
)

// Divergence is where two runs of one seed part.
type Divergence struct {
	// Step counts from 1. It is 0 if the runs part only after their records were cut.
	Step int
	// Sides says what each run did there.
	Sides [2]string
	Cause string
}

// String returns several lines.
func (d *Divergence) String() string {
	if d.Step == 0 {
		return d.Cause
	}
	return fmt.Sprintf("the runs part at step %d:\n  first:  %s\n  second: %s\n  likely cause: %s", d.Step, d.Sides[0], d.Sides[1], d.Cause)
}

// A line is a step as the record has it.
type line struct {
	step, host, program, call string
	details                   []string
}

func parse(recorded string) line {
	parts := strings.Split(recorded, "\t")
	l := line{step: parts[0], details: parts[1:]}
	if words := strings.Split(l.step, " "); len(words) >= 4 {
		l.host, l.call = words[1], words[3]
		l.program, _, _ = strings.Cut(words[2], "/")
	}
	return l
}

// path returns the text of the line's first detail.
func (l line) path() (path string) {
	if len(l.details) > 0 {
		path, _ = strconv.Unquote(l.details[0])
	}
	return path
}

func (l line) String() string {
	words := strings.Split(l.step, " ")
	if l.call == "" {
		return "it had ended"
	}
	at, _ := strconv.ParseInt(words[0], 10, 64)
	_, thread, _ := strings.Cut(words[2], "/")
	described := fmt.Sprintf("at %v, thread %s of %s on %s: %s", time.Duration(at), thread, l.program, strings.ReplaceAll(l.host, "_", " "), l.call)
	return text.Printable(strings.Join(append([]string{described}, l.details...), " "))
}

// Compare reads two records. It reports whether their digests agree, and returns the first
// step at which they differ in any way, or nil.
func Compare(first, second io.Reader) (same bool, d *Divergence, err error) {
	var sides [2]*bufio.Scanner
	for i, record := range []io.Reader{first, second} {
		sides[i] = bufio.NewScanner(record)
	}
	var digests [2]string
	var at [2]line
	clues := clues{code: map[string][]string{}}
	for number, more := 0, true; more; number++ {
		var texts [2]string
		more = false
		for i, side := range sides {
			if side.Scan() {
				texts[i], more = side.Text(), true
			} else if side.Err() != nil {
				return false, nil, side.Err()
			}
			if strings.HasPrefix(texts[i], digestPrefix) {
				digests[i], texts[i] = texts[i], ""
			}
		}
		if d == nil && texts[0] != texts[1] {
			at = [2]line{parse(texts[0]), parse(texts[1])}
			d = &Divergence{Step: number, Sides: [2]string{at[0].String(), at[1].String()}}
		}
		clues.note(texts[0], d == nil)
	}
	if same = digests[0] != "" && digests[0] == digests[1]; d != nil {
		d.Cause = clues.explain(at)
	} else if !same {
		d = &Divergence{Cause: "the runs part only after the end of the steps that were kept; try a shorter run"}
	}
	return same, d, nil
}

// clues are what the first run shows of possible causes.
type clues struct {
	// code holds, by program, the files of machine code that it had loaded before the runs parted.
	code map[string][]string
	// outside holds the files that programs changed outside their machine.
	outside []string
}

func (c *clues) note(recorded string, early bool) {
	if _, path, found := strings.Cut(recorded, "\t"+Outside); found && len(c.outside) < 3 {
		if path, _, _ = strings.Cut(path, "\t"); !slices.Contains(c.outside, path) {
			c.outside = append(c.outside, path)
		}
	}
	if !early || !strings.Contains(recorded, " start ") && !strings.Contains(recorded, ".so") {
		return
	}
	l := parse(recorded)
	if loads := l.call == "start" || strings.HasPrefix(l.call, "open"); loads && !slices.Contains(c.code[l.program], l.path()) {
		c.code[l.program] = append(c.code[l.program], l.path())
	}
}

func (c *clues) explain(at [2]line) string {
	if at[0].step == at[1].step && strings.Contains(at[0].call, "read") {
		return "it read a file that had changed since the first run. Keep a node's files under its own folders"
	}
	if len(c.outside) > 0 {
		return "the first run changed " + text.Printable(strings.Join(c.outside, ", ")) +
			", outside the nodes' folders and /tmp, and the second saw that. Keep a node's files under its own folders"
	}
	var found []string
	for _, path := range c.code[at[0].program] {
		if names := leakyInstructions(path); len(names) > 0 {
			found = append(found, strings.Join(names, " and ")+" in "+text.Printable(filepath.Base(path)))
		}
	}
	if len(found) > 0 {
		return "an instruction that reads the real processor, which no supervisor can catch here. Its code has " + strings.Join(found, ", ")
	}
	return "it learned something without a system call that the supervisor sees, such as by the instructions RDRAND, RDTSC or CPUID, " +
		"or from the names in a folder that had changed"
}

// leakyInstructions returns those of RDRAND, RDSEED and RDTSC that a file's code seems to have. Three
// bytes turn up by chance in any large file, so it also wants what compilers put right after each.
func leakyInstructions(path string) (names []string) {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || strings.HasPrefix(filepath.Base(path), "ld-") {
		return nil
	}
	file, err := elf.Open(path)
	if err != nil {
		return nil
	}
	defer file.Close()
	section := file.Section(".text")
	if section == nil {
		return nil
	}
	code, _ := section.Data() // what cannot be read gives no clue
	for at := range max(0, len(code)-12) {
		if name := leakAt(code[at : at+12]); name != "" && !slices.Contains(names, name) && (name != "RDTSC" || file.Section(".go.buildinfo") == nil) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func leakAt(code []byte) string {
	const (
		setIfCarry, moveIfCarry, jumpIfCarry, jumpIfNoCarry = "\x0f\x92", "\x0f\x42", 0x72, 0x73
		shiftHighHalf                                       = "\x48\xc1\xe2\x20"
	)
	switch {
	case code[0] != 0x0f:
	case code[1] == 0x31 && bytes.Contains(code[2:], []byte(shiftHighHalf)):
		return "RDTSC"
	case code[1] != 0xc7 || code[2] < 0xf0:
	case code[3] == jumpIfCarry || code[3] == jumpIfNoCarry || bytes.Contains(code[3:], []byte(setIfCarry)) || bytes.Contains(code[3:], []byte(moveIfCarry)):
		if code[2] >= 0xf8 {
			return "RDSEED"
		}
		return "RDRAND"
	}
	return ""
}
