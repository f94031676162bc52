package spec

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/faultline/faultline/internal/text"
)

// Load reads a test file.
func Load(path string) (test Test, err error) {
	if test.Source, err = DecodeFile(path, &test); err != nil {
		return Test{}, err
	}
	if test.Name == "" && test.System == "" {
		test.Name = strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
	}
	return test, nil
}

// DecodeFile reads a YAML file into the struct that target points to, by the
// rules in the package's comment. Every error is an *Error.
func DecodeFile[T any](path string, target *T) (*Source, error) {
	root, err := parseFile(path)
	if err != nil {
		return nil, err
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, &Error{File: path, Err: err}
	}
	d := decoder{source: &Source{File: path, lines: map[string]int{}}, dir: dir}
	return d.source, d.decode(root, reflect.ValueOf(target).Elem(), "", 0)
}

// Marshal returns the YAML text of a test, or of any struct that DecodeFile reads.
func Marshal[T any](value T) ([]byte, error) {
	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	err := errors.Join(encoder.Encode(value), encoder.Close())
	// The library quotes the key "on" for YAML 1.1, where it was a boolean.
	return bytes.Replace(out.Bytes(), []byte("\n\"on\":"), []byte("\non:"), 1), err
}

func parseFile(path string) (*yaml.Node, error) {
	data, err := ReadYAML(path)
	if err != nil {
		return nil, err
	}
	var root *yaml.Node
	for documents := yaml.NewDecoder(bytes.NewReader(data)); ; {
		var document yaml.Node
		switch err := documents.Decode(&document); {
		case errors.Is(err, io.EOF) && root == nil:
			return nil, &Error{File: path, Err: errors.New("the file is empty")}
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, SyntaxError(path, data, err)
		case isNull(document.Content[0]):
		case root != nil:
			return nil, &Error{File: path, Line: document.Line, Err: errors.New("a second YAML document begins here; a file holds one")}
		default:
			root = document.Content[0]
		}
	}
}

// ReadYAML returns a YAML file's text as UTF-8, and refuses what pasting it may have spoiled.
func ReadYAML(path string) ([]byte, error) {
	file, err := os.Open(path)
	var data []byte
	if err == nil {
		defer file.Close()
		data, err = io.ReadAll(io.LimitReader(text.UTF8(file), MaxFileBytes+1))
	}
	if pathError, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathError.Err
	}
	if err == nil && len(data) > MaxFileBytes {
		err = fmt.Errorf("the file is over the limit of %d MiB", MaxFileBytes>>20)
	}
	if err != nil {
		return nil, &Error{File: path, Err: err}
	}
	// DOS editors end a file with Ctrl-Z.
	data = bytes.TrimRight(data, "\x1a")
	lines := bytes.Split(data, []byte("\n"))
	for i, line := range lines {
		cause := ""
		switch {
		case bytes.HasPrefix(bytes.TrimSpace(line), []byte("#")):
			lines[i] = bytes.ToValidUTF8(line, []byte("?")) // a comment's code page does no harm
		case !utf8.Valid(line):
			cause = "the text is not UTF-8 or UTF-16; save the file as UTF-8"
		case structuralNoBreak.Match(line):
			cause = "this line has a no-break space, as text copied from a web page does; YAML takes only plain spaces there"
		case bytes.HasPrefix(line, []byte("```")):
			cause = "this line is a Markdown fence, not YAML; remove it"
		}
		if cause != "" {
			return nil, &Error{File: path, Line: i + 1, Err: errors.New(cause)}
		}
	}
	return bytes.Join(lines, []byte("\n")), nil
}

var (
	// structuralNoBreak finds one in the indentation, or after a dash or a key.
	structuralNoBreak = regexp.MustCompile(`^[ -]*([\w.-]+:)?\x{a0}`)
	yamlErrorLine     = regexp.MustCompile(`^line (\d+): `)
	tabIndent         = regexp.MustCompile(`(?m)^ *\t+ *[^\s#]`)
)

// SyntaxError gives the YAML library's error its file and line.
func SyntaxError(path string, data []byte, err error) error {
	message, line := strings.TrimPrefix(err.Error(), "yaml: "), 1
	if match := yamlErrorLine.FindStringSubmatch(message); match != nil {
		line, _ = strconv.Atoi(match[1])
		message = message[len(match[0]):]
	}
	if tab := tabIndent.FindIndex(data); tab != nil {
		line, message = 1+bytes.Count(data[:tab[0]], []byte("\n")), "this line is indented with a tab; YAML takes only spaces"
	}
	return &Error{File: path, Line: line, Err: fmt.Errorf("not valid YAML: %s", message)}
}
