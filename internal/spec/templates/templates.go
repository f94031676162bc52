// Package templates fills in the templates of a test file: commands, configuration
// files and requests. The syntax is text/template's, less its loops.
package templates

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"text/template"
	"text/template/parse"

	"github.com/faultline/faultline/internal/text"
)

// Scope says which names a template may use. Each has those of the one before.
type Scope uint8

// The scopes.
const (
	OnNode Scope = iota
	InRequest
	InReply
)

// Filled-in values lie between these marks until they are escaped for their place.
const (
	openMark  = "\x00"
	closeMark = "\x01"
	markFunc  = "mark"
)

var (
	builtins     = []string{"and", "eq", "ge", "gt", "le", "lt", "ne", "not", "or", "printf", "urlquery"}
	unmark       = strings.NewReplacer(openMark, "", closeMark, "")
	libraryWords = regexp.MustCompile(`^template: t:(\d+)(:\d+)?: (executing "t" at <.*?>: )?(error calling \w+: )?`)
)

// Template is a parsed template. It is safe for concurrent use.
type Template struct {
	source string
	parsed *template.Template // nil for plain text
	uses   map[string]bool
}

// Parse reads a template, and tries it on made-up values.
func Parse(source string, scope Scope) (*Template, error) {
	t := &Template{source: source, uses: map[string]bool{}}
	if strings.ContainsAny(source, openMark+closeMark) {
		return nil, errors.New("the text holds a control character")
	}
	if !strings.Contains(source, "{{") {
		return t, nil
	}
	tree, defined := parse.New("t"), map[string]*parse.Tree{}
	tree.Mode = parse.SkipFuncCheck
	if _, err := tree.Parse(source, "", "", defined); err != nil {
		return nil, t.explain(err)
	}
	if len(defined) > 1 {
		return nil, errLoop
	}
	sample := sampleValues(scope)
	known := slices.Sorted(maps.Keys(sample.funcs()))
	if err := t.prepare(tree.Root, known); err != nil {
		return nil, err
	}
	var err error
	if t.parsed, err = template.New("t").AddParseTree("t", tree); err != nil {
		return nil, err
	}
	_, err = t.marked(sample)
	return t, err
}

var errLoop = errors.New(`a template may hold only values, "if" and "else"; for a list of the nodes, write {{each "{node}={address}" ","}}`)

// prepare checks the names, and has each value marked as it is printed.
func (t *Template) prepare(list *parse.ListNode, known []string) error {
	if list == nil {
		return nil
	}
	for _, node := range list.Nodes {
		var err error
		switch node := node.(type) {
		case *parse.TextNode:
		case *parse.ActionNode:
			if err = t.checkNames(node.Pipe, known); len(node.Pipe.Decl) == 0 {
				mark := &parse.CommandNode{NodeType: parse.NodeCommand, Args: []parse.Node{parse.NewIdentifier(markFunc)}}
				node.Pipe.Cmds = append(node.Pipe.Cmds, mark)
			}
		case *parse.IfNode:
			err = errors.Join(t.checkNames(node.Pipe, known), t.prepare(node.List, known), t.prepare(node.ElseList, known))
		default:
			err = errLoop
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// checkNames also forgives {{Node}} and {{.Node}}.
func (t *Template) checkNames(pipe *parse.PipeNode, known []string) error {
	for _, command := range pipe.Cmds {
		for i, arg := range command.Args {
			switch arg := arg.(type) {
			case *parse.PipeNode:
				if err := t.checkNames(arg, known); err != nil {
					return err
				}
			case *parse.IdentifierNode, *parse.FieldNode, *parse.DotNode:
				if slices.Contains(builtins, arg.String()) {
					continue
				}
				name, err := text.Match("template name", strings.TrimPrefix(arg.String(), "."), known)
				if err != nil {
					return err
				}
				command.Args[i], t.uses[name] = parse.NewIdentifier(name).SetPos(arg.Position()), true
			}
		}
	}
	return nil
}

func (t *Template) explain(err error) error {
	where := ""
	if match := libraryWords.FindStringSubmatch(err.Error()); match != nil && strings.Contains(strings.TrimSpace(t.source), "\n") {
		where = " on its line " + match[1]
	}
	return fmt.Errorf("the template has a mistake%s: %s", where, libraryWords.ReplaceAllString(err.Error(), ""))
}

// Uses reports whether the template mentions a name.
func (t *Template) Uses(name string) bool { return t.uses[name] }

// UsesOnly reports whether the template mentions no names but these.
func (t *Template) UsesOnly(names ...string) bool {
	return !slices.ContainsFunc(slices.Collect(maps.Keys(t.uses)), func(name string) bool { return !slices.Contains(names, name) })
}

func (t *Template) marked(values Values) (string, error) {
	if t.parsed == nil {
		return t.source, nil
	}
	bound, err := t.parsed.Clone()
	if err != nil {
		return "", err
	}
	var out strings.Builder
	if err := bound.Funcs(values.funcs()).Funcs(template.FuncMap{markFunc: markAny}).Execute(&out, nil); err != nil {
		return "", t.explain(err)
	}
	return out.String(), nil
}

// premarked is text in which only the marked parts are values.
type premarked string

func markAny(value any) string {
	if list, ok := value.(premarked); ok {
		return string(list)
	}
	return mark(fmt.Sprint(value))
}

func mark(value string) string { return openMark + unmark.Replace(value) + closeMark }

// eachPart visits the template's own text and the values in it, in order.
func eachPart(marked string, literal, value func(string)) {
	for marked != "" {
		before, rest, found := strings.Cut(marked, openMark)
		literal(before)
		if !found {
			return
		}
		var inside string
		inside, marked, _ = strings.Cut(rest, closeMark)
		value(inside)
	}
}

// Text fills in the values as they are.
func (t *Template) Text(values Values) (string, error) {
	marked, err := t.marked(values)
	return unmark.Replace(marked), err
}

// Escaped passes each value through escape.
func (t *Template) Escaped(values Values, escape func(string) string) (string, error) {
	marked, err := t.marked(values)
	var out strings.Builder
	eachPart(marked, func(s string) { out.WriteString(s) }, func(s string) { out.WriteString(escape(s)) })
	return out.String(), err
}
