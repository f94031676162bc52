package spec

import (
	"encoding"
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/text"
)

// decoder fills structs from YAML nodes. The library's own decoder would neither
// suggest keys, nor forgive their case, nor give the line of a bad value.
type decoder struct {
	source *Source
	dir    string
	// values and bytes count what has been decoded, aliases expanded.
	values, bytes int
}

type validator interface{ Validate() error }

// A rewritten type has keys that are known only at run time. A file is read into
// its written form, which also gives the schema.
type rewritten interface {
	writtenForm() reflect.Type
	takeFrom(written reflect.Value) error
}

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.ShortTag() == "!!null" }

func child(path, key string) string { return strings.TrimPrefix(path+"."+key, ".") }

func (d *decoder) fail(node *yaml.Node, path string, err error) error {
	if err == nil {
		return nil
	}
	if mistake, ok := errors.AsType[*Error](err); ok {
		if mistake.File != "" {
			return err
		}
		if line, known := d.source.lines[child(path, mistake.Key)]; known {
			return &Error{File: d.source.File, Line: line, Key: child(path, mistake.Key), Err: mistake.Err}
		}
	}
	if path != "" {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return &Error{File: d.source.File, Line: node.Line, Key: path, Err: err}
}

// follow resolves an alias, and keeps the expanded file within its limits.
func (d *decoder) follow(node *yaml.Node, depth int) (*yaml.Node, error) {
	target := node
	if node.Kind == yaml.AliasNode {
		target = node.Alias
	}
	d.values++
	d.bytes += len(target.Value)
	switch {
	case depth > MaxDepth:
		return nil, d.fail(node, "", fmt.Errorf("values are nested over the limit of %d deep", MaxDepth))
	case d.values > MaxValues || d.bytes > MaxFileBytes:
		return nil, d.fail(node, "", fmt.Errorf("with its aliases expanded, the file is over the limit of %d values or %d MiB", MaxValues, MaxFileBytes>>20))
	}
	return target, nil
}

func (d *decoder) decode(node *yaml.Node, target reflect.Value, path string, depth int) error {
	node, err := d.follow(node, depth)
	if err != nil || isNull(node) && target.Kind() != reflect.String {
		return err
	}
	if target.Kind() == reflect.Pointer {
		target.Set(reflect.New(target.Type().Elem()))
		target = target.Elem()
	}
	if err = d.fill(node, target, path, depth); err == nil {
		if v, ok := target.Addr().Interface().(validator); ok {
			err = v.Validate()
		}
	}
	return d.fail(node, path, err)
}

func (d *decoder) fill(node *yaml.Node, target reflect.Value, path string, depth int) error {
	if u, ok := target.Addr().Interface().(encoding.TextUnmarshaler); ok && node.Kind == yaml.ScalarNode {
		return u.UnmarshalText([]byte(node.Value))
	}
	if r, ok := target.Addr().Interface().(rewritten); ok {
		written := reflect.New(r.writtenForm()).Elem()
		if err := d.fill(node, written, path, depth); err != nil {
			return err
		}
		return r.takeFrom(written)
	}
	switch target.Kind() {
	case reflect.Struct:
		return d.fillStruct(node, target, path, depth)
	case reflect.Map:
		return d.fillMap(node, target, path, depth)
	case reflect.Slice:
		return d.fillSlice(node, target, path, depth)
	}
	if node.Kind == yaml.MappingNode && node.Style == yaml.FlowStyle && target.Kind() == reflect.String {
		return errors.New("expected text, found a mapping; put quotes around text that begins with {")
	}
	if node.Kind != yaml.ScalarNode {
		return errors.New("expected a single value, found " + describe(node))
	}
	if target.Type() == reflect.TypeFor[Path]() {
		target.SetString(d.resolve(node.Value))
		return nil
	}
	if target.Type() == reflect.TypeFor[Argument]() && Argument(node.Value).IsScript() && isFile(d.resolve(node.Value)) {
		target.SetString(d.resolve(node.Value))
		return nil
	}
	if target.Kind() == reflect.String && node.ShortTag() == "!!null" && node.Value == "" {
		return nil
	}
	return fillScalar(node.Value, target)
}

func describe(node *yaml.Node) string {
	switch node.Kind {
	case yaml.MappingNode:
		return "a mapping"
	case yaml.SequenceNode:
		return "a list"
	}
	return strconv.Quote(text.Shorten(node.Value, 60))
}

func (d *decoder) resolve(path string) string {
	if rest, ok := strings.CutPrefix(path, "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			return filepath.Join(home, rest)
		}
	}
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	beside := filepath.Join(d.dir, path)
	if _, err := os.Stat(beside); err != nil && filepath.Base(path) == path {
		return path
	}
	return beside
}

func fillScalar(value string, target reflect.Value) error {
	digits := strings.ReplaceAll(strings.TrimSpace(value), "_", "")
	switch {
	case target.Kind() == reflect.String:
		target.SetString(value)
	case target.Kind() == reflect.Bool:
		b, err := params.ParseBool(value)
		target.SetBool(b)
		return err
	case target.CanFloat():
		n, err := params.ParseNumber(digits)
		target.SetFloat(n)
		return err
	case target.CanUint():
		n, err := strconv.ParseUint(strings.TrimPrefix(wholeDigits(digits), "+"), 10, target.Type().Bits())
		if target.SetUint(n); err != nil {
			return fmt.Errorf("%q is not a whole number from 0 to %d", value, uint64(math.MaxUint64)>>(64-target.Type().Bits()))
		}
	case target.CanInt():
		n, err := strconv.ParseInt(wholeDigits(digits), 10, target.Type().Bits())
		if target.SetInt(n); err != nil {
			return fmt.Errorf("%q is not a whole number", value)
		}
	default:
		return fmt.Errorf("a %v cannot be read from a file", target.Type())
	}
	return nil
}

// wholeDigits accepts 5.0 and 1e3. It leaves 1.000 alone, which may mean a thousand.
func wholeDigits(s string) string {
	n, err := strconv.ParseFloat(s, 64)
	if err == nil && n == math.Trunc(n) && math.Abs(n) < 1<<53 && !strings.HasSuffix(s, ".000") && !strings.ContainsAny(s, "xX") {
		return strconv.FormatInt(int64(n), 10)
	}
	return s
}

func (d *decoder) fillSlice(node *yaml.Node, target reflect.Value, path string, depth int) error {
	items := node.Content
	if node.Kind != yaml.SequenceNode {
		items = []*yaml.Node{node}
	}
	target.Set(reflect.MakeSlice(target.Type(), len(items), len(items)))
	for i, item := range items {
		itemPath := child(path, strconv.Itoa(i+1))
		d.source.lines[itemPath] = item.Line
		if isNull(item) && target.Type().Elem().Kind() != reflect.String {
			return d.fail(item, itemPath, errors.New("this item is empty"))
		}
		if err := d.decode(item, target.Index(i), itemPath, depth+1); err != nil {
			return err
		}
	}
	return nil
}

// eachPair visits a mapping's pairs, those merged in by "<<" first.
func (d *decoder) eachPair(node *yaml.Node, depth int, visit func(key, value *yaml.Node) error) error {
	node, err := d.follow(node, depth)
	if err != nil {
		return err
	}
	if node.Kind != yaml.MappingNode {
		return errors.New("expected keys with values, found " + describe(node))
	}
	var own [][]*yaml.Node
	for pair := range slices.Chunk(node.Content, 2) {
		if pair[0].ShortTag() != "!!merge" {
			own = append(own, pair)
			continue
		}
		merged := []*yaml.Node{pair[1]}
		if pair[1].Kind == yaml.SequenceNode {
			merged = pair[1].Content
		}
		for _, mapping := range slices.Backward(merged) {
			if err := d.eachPair(mapping, depth+1, visit); err != nil {
				return err
			}
		}
	}
	seen := map[string]int{}
	for _, pair := range own {
		name := text.Fold(pair[0].Value)
		if line, twice := seen[name]; twice {
			return d.fail(pair[0], "", fmt.Errorf("the key %q is given twice, here and on line %d", pair[0].Value, line))
		}
		seen[name] = pair[0].Line
		if err := visit(pair[0], pair[1]); err != nil {
			return err
		}
	}
	return nil
}

func (d *decoder) fillMap(node *yaml.Node, target reflect.Value, path string, depth int) error {
	target.Set(reflect.MakeMap(target.Type()))
	return d.eachPair(node, depth, func(key, value *yaml.Node) error {
		k, v := reflect.New(target.Type().Key()).Elem(), reflect.New(target.Type().Elem()).Elem()
		entryPath := child(path, key.Value)
		d.source.lines[entryPath] = key.Line
		err := d.decode(key, k, entryPath, depth+1)
		if err == nil && v.Kind() == reflect.String && value.Kind == yaml.SequenceNode {
			var items []string
			err = d.decode(value, reflect.ValueOf(&items).Elem(), entryPath, depth+1)
			v.SetString(strings.Join(items, ","))
		} else if err == nil {
			err = d.decode(value, v, entryPath, depth+1)
		}
		target.SetMapIndex(k, v)
		return err
	})
}

func (d *decoder) fillStruct(node *yaml.Node, target reflect.Value, path string, depth int) error {
	fields := fieldsOf(target.Type())
	names := slices.Sorted(maps.Keys(fields))
	given := map[string]bool{}
	err := d.eachPair(node, depth, func(key, value *yaml.Node) error {
		if strings.HasPrefix(key.Value, "x-") { // a home for anchors, as in Compose files
			return nil
		}
		name, err := text.Match("key", key.Value, names)
		if err != nil {
			return d.fail(key, path, err)
		}
		d.source.lines[child(path, name)], given[name] = key.Line, !isNull(value)
		if !given[name] {
			return nil
		}
		return d.decode(value, target.FieldByIndex(fields[name].Index), child(path, name), depth+1)
	})
	for _, name := range names {
		if err == nil && fields[name].Tag.Get("required") == "true" && !given[name] {
			err = fmt.Errorf("the key %q is missing", name)
		}
	}
	return err
}

// fieldsOf returns a struct's fields by their keys, those of inline structs included.
func fieldsOf(t reflect.Type) map[string]reflect.StructField {
	fields := map[string]reflect.StructField{}
	for field := range t.Fields() {
		name, options, _ := strings.Cut(field.Tag.Get("yaml"), ",")
		if strings.Contains(options, "inline") {
			for innerName, inner := range fieldsOf(field.Type) {
				inner.Index = slices.Concat(field.Index, inner.Index)
				fields[innerName] = inner
			}
		} else if name != "" && name != "-" {
			fields[name] = field
		}
	}
	return fields
}
