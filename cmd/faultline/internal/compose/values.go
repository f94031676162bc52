package compose

import (
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/compose-spec/compose-go/v2/types"

	"github.com/faultline/faultline/internal/spec"
)

// shortestSecret keeps a value such as "1" from being found wherever it happens to stand.
const shortestSecret = 4

func looksSecret(variable string) bool {
	return slices.ContainsFunc([]string{"PASS", "SECRET", "TOKEN", "KEY", "CREDENTIAL", "COOKIE", "AUTH", "_PW"}, func(word string) bool {
		return strings.Contains(strings.ToUpper(variable), word)
	})
}

// template returns a template that gives the text. Run folders keep the test, so a
// secret that came from the environment is read from there again.
func (d *drafter) template(value string) spec.Template {
	replacements := []string{"{{", `{{"{{"}}`}
	for _, name := range slices.Sorted(maps.Keys(d.used)) {
		secret := d.variables[name]
		if !d.used[name] || !looksSecret(name) || len(secret) < shortestSecret || !strings.Contains(value, secret) {
			continue
		}
		if _, outer := d.outer[name]; outer {
			d.note("the test reads %s from the environment, so set it for each run", name)
			replacements = append(replacements, "{"+secret, `{{"{"}}`+readVariable(name), secret, readVariable(name))
		} else {
			d.noteWrittenSecret(name)
		}
	}
	return spec.Template(strings.NewReplacer(replacements...).Replace(value))
}

func readVariable(name string) string { return `{{env "` + name + `"}}` }

func (d *drafter) noteWrittenSecret(name string) {
	d.note("the value of %s is written in the test, which run folders keep; if it is a secret, write %s in its place", name, readVariable(name))
}

func (d *drafter) words(command types.ShellCommand) (words []spec.Template) {
	for _, word := range command {
		if strings.Contains(word, "\u00a0") {
			d.note("%q is one word: it holds a no-break space, as text copied from a web page does", word)
		}
		words = append(words, d.template(word))
	}
	return words
}

// variablesOf leaves out a variable that has no value, as Compose does.
func (d *drafter) variablesOf(service string, variables types.MappingWithEquals) map[string]spec.Template {
	filled := map[string]spec.Template{}
	for _, name := range slices.Sorted(maps.Keys(variables)) {
		if value := variables[name]; value == nil {
			d.note("%s: left out the variable %s, which is not set", service, name)
		} else {
			d.used[name] = d.used[name] || d.variables[name] == *value // the file may only name it
			filled[name] = d.template(*value)
		}
	}
	return filled
}

// relative returns a path as the test file should give it.
func (d *drafter) relative(path string) spec.Path {
	short, err := filepath.Rel(d.dir, path)
	switch short = filepath.ToSlash(short); {
	case err != nil, strings.HasPrefix(short, "../../../"):
		return spec.Path(path)
	case short == ".", short == "..", strings.HasPrefix(short, "../"):
		return spec.Path(short)
	}
	return spec.Path("./" + short)
}
