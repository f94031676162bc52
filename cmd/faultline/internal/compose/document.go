package compose

import (
	"errors"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/faultline/faultline/internal/spec"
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
	var err error
	if d.content, err = spec.ReadYAML(path); err != nil {
		return nil, err
	}
	var root yaml.Node
	if err := yaml.Unmarshal(d.content, &root); err != nil {
		return nil, spec.SyntaxError(path, d.content, err)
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
