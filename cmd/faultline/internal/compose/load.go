package compose

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/compose-spec/compose-go/v2/dotenv"
	"github.com/compose-spec/compose-go/v2/loader"
	"github.com/compose-spec/compose-go/v2/template"
	"github.com/compose-spec/compose-go/v2/types"
	"github.com/sirupsen/logrus"
)

// A reader reads a project as `docker compose up` would, and notes where its values came from.
type reader struct {
	// outer is the process's environment, and variables that with the project's .env beneath it.
	outer, variables types.Mapping
	// used holds the variables that have been filled in, and unset those that had no value and no default.
	used, unset map[string]bool
	main        *document
	// overrideFile is the compose.override.yaml that was merged in, if any.
	overrideFile string
}

func (r *reader) load(path string) (p project, err error) {
	logrus.SetOutput(io.Discard) // of what compose-go logs, only unset variables matter, and the draft names those
	r.outer, r.used, r.unset = types.NewMapping(os.Environ()), map[string]bool{}, map[string]bool{}
	if r.main, err = parse(path); err != nil {
		return p, err
	}
	details := types.ConfigDetails{ConfigFiles: []types.ConfigFile{{Filename: path, Content: r.main.content}}}
	if r.overrideFile = findOverride(path); r.overrideFile != "" {
		overriding, err := parse(r.overrideFile)
		if err != nil {
			return p, err
		}
		details.ConfigFiles = append(details.ConfigFiles, types.ConfigFile{Filename: r.overrideFile, Content: overriding.content})
	}
	if details.WorkingDir, err = filepath.Abs(filepath.Dir(path)); err != nil {
		return p, err
	}
	if r.variables, err = withEnvFile(r.outer, filepath.Join(details.WorkingDir, ".env")); err != nil {
		return p, r.main.blame("", err)
	}
	details.Environment = r.variables
	merged, err := r.merge(details)
	if err != nil {
		message := strings.TrimPrefix(strings.TrimSpace(err.Error()), "validating "+path+": ")
		message = strings.Replace(message, " false schema", " is not a key that Compose knows", 1) // the schema library's words for that
		return p, r.main.blame("", errors.New(message))
	}
	return r.decodeProject(merged)
}

// merge returns all that the files say, in the long syntax. compose-go's own project
// would not tell the keys that a file has from those that it lacks.
func (r *reader) merge(details types.ConfigDetails) (merged mapping, err error) {
	defer func() {
		// It follows extends and include before it has checked the kinds of their values.
		if problem := recover(); problem != nil {
			err = fmt.Errorf("a key has the wrong kind of value (%v)", problem)
		}
	}()
	return loader.LoadModelWithContext(context.Background(), details, func(options *loader.Options) {
		given := r.variables["COMPOSE_PROJECT_NAME"]
		options.SetProjectName(cmp.Or(given, loader.NormalizeProjectName(filepath.Base(details.WorkingDir)), "project"), given != "")
		options.Interpolate.Substitute = r.substitute
	})
}

// findIn returns the Compose file in a folder. It returns any other path as it is.
func findIn(path string) string {
	for _, name := range []string{"compose.yaml", "compose.yml", "docker-compose.yml", "docker-compose.yaml"} {
		if _, err := os.Stat(filepath.Join(path, name)); err == nil {
			return filepath.Join(path, name)
		}
	}
	return path
}

// findOverride returns the file that `docker compose up` would merge into this one, or "".
func findOverride(path string) string {
	stem := strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
	for _, extension := range []string{".yml", ".yaml"} {
		file := filepath.Join(filepath.Dir(path), stem+".override"+extension)
		if _, err := os.Stat(file); err == nil && (stem == "compose" || stem == "docker-compose") {
			return file
		}
	}
	return ""
}

// withEnvFile puts a file's variables, if it exists, beneath others.
func withEnvFile(variables types.Mapping, file string) (types.Mapping, error) {
	if info, err := os.Stat(file); err != nil || info.IsDir() {
		return variables.Clone(), nil
	}
	more, err := dotenv.GetEnvFromFile(variables, []string{file})
	return variables.Clone().Merge(more), err
}

func (r *reader) substitute(source string, lookUp template.Mapping) (string, error) {
	for name, variable := range template.ExtractVariables(mapping{"": source}, template.DefaultPattern) {
		if _, set := lookUp(name); set {
			r.used[name] = true
		} else if variable.DefaultValue == "" && !strings.Contains(source, name+":-") && !strings.Contains(source, name+"-") {
			r.unset[name] = true
		}
	}
	return template.SubstituteWithOptions(source, lookUp, template.WithoutLogging)
}

func (r *reader) decodeProject(merged mapping) (p project, err error) {
	services, _ := merged["services"].(mapping)
	delete(merged, "services")
	if err := decode(merged, &p); err != nil || len(services) == 0 {
		return p, r.main.blame("", cmp.Or(err, errors.New("the file has no services")))
	}
	p.Services = map[string]*service{}
	for _, name := range slices.Sorted(maps.Keys(services)) {
		s := &service{}
		if err = decode(services[name], s); err == nil && r.isEnabled(s) {
			err = r.resolveEnvironment(s)
		}
		if p.Services[name] = s; err != nil {
			return p, r.main.blame("services."+name, fmt.Errorf("service %s: %w", name, err))
		}
	}
	return p, nil
}

// isEnabled reports whether `docker compose up` would start a service.
func (r *reader) isEnabled(s *service) bool {
	active := strings.Split(strings.ReplaceAll(r.variables["COMPOSE_PROFILES"], " ", ""), ",")
	return len(s.Profiles) == 0 || slices.ContainsFunc(active, func(profile string) bool { return profile == "*" || slices.Contains(s.Profiles, profile) })
}

// resolveEnvironment reads a service's env_file.
func (r *reader) resolveEnvironment(s *service) error {
	alone := types.Project{Environment: r.variables, Services: types.Services{"": {ContainerSpec: types.ContainerSpec{Environment: s.Environment, EnvFiles: s.EnvFiles}}}}
	resolved, err := alone.WithServicesEnvironmentResolved(true)
	if err == nil {
		s.Environment = resolved.Services[""].Environment
	}
	return err
}
