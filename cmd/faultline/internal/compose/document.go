package compose

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

// A document is one Compose file as it was written.
type document struct {
	path    string
	content []byte
	// lines holds the line of each key, by its dotted path.
	lines map[string]int
}

func parse(path string) (*document, error) {
	d := &document{path: path, lines: map[string]int{}}
	file, err := os.Open(path)
	var data []byte
	if err == nil {
		defer file.Close()
		data, err = io.ReadAll(io.LimitReader(text.UTF8(file), spec.MaxFileBytes+1))
	}
	if pathError, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, d.blame("", pathError.Err)
	} else if err != nil {
		return nil, d.blame("", err)
	} else if len(data) > spec.MaxFileBytes {
		return nil, d.blame("", fmt.Errorf("the file is over the limit of %d MiB", spec.MaxFileBytes>>20))
	}
	var root yaml.Node
	d.content = bytes.TrimRight(data, "\x1a") // DOS editors end a file with Ctrl-Z
	if err := yaml.Unmarshal(d.content, &root); err != nil {
		return nil, d.syntaxError(err)
	}
	if len(root.Content) == 0 || root.Content[0].Kind != yaml.MappingNode {
		return nil, d.blame("", errors.New("this is not a Compose file: it has no keys, such as services"))
	}
	d.noteLines(root.Content[0], "")
	return d, nil
}

func (d *document) noteLines(node *yaml.Node, prefix string) {
	if node.Kind == yaml.MappingNode {
		for pair := range slices.Chunk(node.Content, 2) {
			d.lines[prefix+pair[0].Value] = pair[0].Line
			d.noteLines(pair[1], prefix+pair[0].Value+".")
		}
	}
}

func (d *document) syntaxError(err error) error {
	mistake := &spec.Error{File: d.path, Err: fmt.Errorf("not valid YAML: %s", strings.TrimPrefix(err.Error(), "yaml: "))}
	if match := regexp.MustCompile(`line (\d+): (.*)`).FindStringSubmatch(err.Error()); match != nil {
		mistake.Line, _ = strconv.Atoi(match[1])
		mistake.Err = errors.New("not valid YAML: " + match[2])
	}
	return mistake
}

// blame points an error at a key's line. It prefers a longer key that the error
// mentions, as compose-go's errors name a key and know no lines.
func (d *document) blame(key string, err error) error {
	if err == nil || spec.IsUserError(err) {
		return err
	}
	for known := range d.lines {
		if len(known) > len(key) && strings.Contains(known, ".") && strings.Contains(err.Error(), known) {
			key = known
		}
	}
	return &spec.Error{File: d.path, Line: d.lines[key], Err: err}
}
