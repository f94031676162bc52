package spec

import (
	"encoding"
	"encoding/json"
	"maps"
	"reflect"
	"slices"
)

type schema struct {
	Draft       string             `json:"$schema,omitempty"`
	Title       string             `json:"title,omitempty"`
	Description string             `json:"description,omitempty"`
	Type        []string           `json:"type,omitempty"`
	Examples    []string           `json:"examples,omitempty"`
	Properties  map[string]*schema `json:"properties,omitempty"`
	Patterns    map[string]*schema `json:"patternProperties,omitempty"`
	Others      *bool              `json:"additionalProperties,omitempty"`
	Required    []string           `json:"required,omitempty"`
	Items       *schema            `json:"items,omitempty"`
	AnyOf       []*schema          `json:"anyOf,omitempty"`
}

// Schema returns the JSON Schema of the files that DecodeFile reads into a T.
// Choices holds, by key, the values that an editor should offer.
func Schema[T any](title string, choices map[string][]string) []byte {
	root := schemaOf(reflect.TypeFor[T](), choices, nil)
	root.Draft, root.Title = "http://json-schema.org/draft-07/schema#", title
	data, _ := json.MarshalIndent(root, "", "  ") // it holds only plain values
	return append(data, '\n')
}

func schemaOf(t reflect.Type, choices map[string][]string, offered []string) *schema {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	scalar := &schema{Type: []string{"string", "number", "boolean"}, Examples: offered}
	var structured *schema
	switch t.Kind() {
	case reflect.Struct:
		structured = structSchema(t, choices)
	case reflect.Map:
		value := schemaOf(t.Elem(), choices, nil)
		if t.Elem().Kind() == reflect.String {
			value = oneOrMany(value)
		}
		structured = &schema{Type: []string{"object"}, Patterns: map[string]*schema{"": value}}
	case reflect.Slice:
		structured = oneOrMany(schemaOf(t.Elem(), choices, offered))
	}
	spelled := reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
	switch zero := reflect.Zero(t); {
	case structured != nil && spelled:
		return &schema{AnyOf: []*schema{scalar, structured}}
	case structured != nil:
		return structured
	case spelled:
	case t.Kind() == reflect.Bool:
		scalar.Type = []string{"boolean"}
	case zero.CanInt() || zero.CanUint():
		scalar.Type = []string{"integer"}
	case zero.CanFloat():
		scalar.Type = []string{"number", "string"} // as in 20%
	}
	return scalar
}

// oneOrMany follows the decoder, which takes a single value for a list of one.
// A lone mapping is left out: a second copy of its schema would bloat the whole.
func oneOrMany(item *schema) *schema {
	list := &schema{Type: []string{"array"}, Items: item}
	if item.Properties != nil || item.AnyOf != nil {
		return list
	}
	return &schema{AnyOf: []*schema{list, item}}
}

func structSchema(t reflect.Type, choices map[string][]string) *schema {
	s := &schema{Type: []string{"object", "null"}, Properties: map[string]*schema{}, Patterns: map[string]*schema{"^x-": {}}, Others: new(false)}
	if r, ok := reflect.New(t).Interface().(rewritten); ok {
		t = r.writtenForm()
	}
	fields := fieldsOf(t)
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		s.Properties[name] = schemaOf(fields[name].Type, choices, choices[name])
		s.Properties[name].Description = fields[name].Tag.Get("doc")
		if fields[name].Tag.Get("required") == "true" {
			s.Required = append(s.Required, name)
		}
	}
	return s
}
