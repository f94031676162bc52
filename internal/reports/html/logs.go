package html

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"io"
	"maps"
	"math"
	"os"
	"slices"
	"strconv"
	"time"
)

// logLineOverhead is about what a line's time, node and punctuation add to its text.
const logLineOverhead = 40

type logLine struct {
	At   int64  `json:"at"`
	Node string `json:"node"`
	Text string `json:"text"`
}

// logExcerpt is the part of the nodes' logs that lies nearest to a moment.
type logExcerpt struct {
	lines []logLine
	// cut says that the logs hold more.
	cut bool
	// unread names the nodes whose logs could not be read.
	unread []string
}

// readLogs shares the budget among the nodes, so that a noisy one cannot crowd out the others.
func readLogs(paths map[string]string, focus int64) logExcerpt {
	var excerpt logExcerpt
	sizes := map[string]int64{}
	for node, path := range paths {
		if info, err := os.Stat(path); err == nil {
			sizes[node] = info.Size()
		}
	}
	nodes := sortedNames(paths)
	slices.SortStableFunc(nodes, func(a, b string) int { return cmp.Compare(sizes[a], sizes[b]) })
	left := logBudget
	for i, node := range nodes {
		window := logWindow{node: name(node), focus: focus, budget: left / (len(nodes) - i)}
		if err := window.read(paths[node]); err != nil {
			excerpt.unread = append(excerpt.unread, node)
		}
		excerpt.lines, excerpt.cut = append(excerpt.lines, window.lines...), excerpt.cut || window.cut
		left -= window.size
	}
	slices.SortStableFunc(excerpt.lines, func(a, b logLine) int { return cmp.Compare(a.At, b.At) })
	return excerpt
}

// logWindow slides over one log until it has passed the focus.
type logWindow struct {
	node         string
	focus        int64
	budget, size int
	// after is how much of size lies after the focus.
	after int
	lines []logLine
	cut   bool
}

func (w *logWindow) read(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	reader := bufio.NewReader(file)
	var at int64
	for continued := false; ; {
		raw, more, err := reader.ReadLine()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if !continued {
			at, raw = splitLogTime(raw, at)
			if !w.push(logLine{At: at, Node: w.node, Text: string(head(raw, valueLimit+1))}) {
				return nil
			}
		}
		continued = more
	}
}

// push reports false once the window is full and holds enough of what follows the focus.
func (w *logWindow) push(line logLine) bool {
	cost := func(l logLine) int { return len(l.Text) + logLineOverhead }
	if line.At > w.focus {
		if w.size+cost(line) > w.budget && (w.after > w.budget/4 || w.after == w.size) {
			w.cut = true
			return false
		}
		w.after += cost(line)
	}
	w.lines, w.size = append(w.lines, line), w.size+cost(line)
	for w.size > w.budget && len(w.lines) > 1 {
		w.lines, w.size, w.cut = w.lines[1:], w.size-cost(w.lines[0]), true
	}
	return true
}

// splitLogTime gives a line that has no time the one before it.
func splitLogTime(line []byte, previous int64) (int64, []byte) {
	word, rest, _ := bytes.Cut(bytes.TrimLeft(line, " "), []byte(" "))
	seconds, err := strconv.ParseFloat(string(word), 64)
	if err != nil || !(seconds >= 0 && seconds < 1e9) {
		return previous, line
	}
	return int64(math.Round(seconds * float64(time.Second))), rest
}

func sortedNames[V any](byName map[string]V) []string {
	return slices.SortedFunc(maps.Keys(byName), compareNames)
}
