package compose

import (
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/compose-spec/compose-go/v2/types"
	"github.com/go-viper/mapstructure/v2"
)

// A mapping is YAML as compose-go's packages take it.
type mapping = map[string]any

// A project is the part of a Compose project that a test can express. Here and
// below, Rest collects the other keys, so that the draft can name what it leaves out.
type project struct {
	Services         map[string]*service
	Configs, Secrets map[string]fileObject
	Rest             mapping `yaml:",remain"`
}

type service struct {
	Image               string
	Build               *build
	Entrypoint, Command types.ShellCommand
	Environment         types.MappingWithEquals
	EnvFiles            []types.EnvFile `yaml:"env_file"`
	User                string
	WorkingDir          string   `yaml:"working_dir"`
	CapAdd              []string `yaml:"cap_add"`

	Volumes          []types.ServiceVolumeConfig
	Tmpfs            types.StringList
	Configs, Secrets []struct{ Source, Target string }

	HealthCheck *types.HealthCheckConfig
	DependsOn   types.DependsOnConfig `yaml:"depends_on"`
	Restart     string
	Profiles    []string
	Scale       *int
	Deploy      struct {
		Replicas      *int
		RestartPolicy *types.RestartPolicy `yaml:"restart_policy"`
		Rest          mapping              `yaml:",remain"`
	}

	Hostname      string
	ContainerName string `yaml:"container_name"`
	Links         []string
	Ports         []types.ServicePortConfig
	Expose        types.StringOrNumberList
	Networks      map[string]struct {
		Aliases []string
		Rest    mapping `yaml:",remain"`
	}

	Rest mapping `yaml:",remain"`
}

type build struct {
	Context, Dockerfile, Target string
	Inline                      string `yaml:"dockerfile_inline"`
	Args                        types.MappingWithEquals
	Rest                        mapping `yaml:",remain"`
}

// A fileObject is a config or a secret.
type fileObject struct {
	File, Environment, Content string
}

func (s *service) replicas() int {
	for _, given := range []*int{s.Scale, s.Deploy.Replicas} {
		if given != nil {
			return *given
		}
	}
	return 1
}

// decode fills in a struct. It takes text for a number or a boolean, as a variable always gives text.
func decode[T any](from any, to *T) error {
	decoder, err := mapstructure.NewDecoder(&mapstructure.DecoderConfig{Result: to, TagName: "yaml", WeaklyTypedInput: true, DecodeHook: decodeOwnForms})
	if err != nil {
		return err
	}
	err = decoder.Decode(from)
	if first, ok := errors.AsType[*mapstructure.DecodeError](err); ok {
		return fmt.Errorf("%s: %w", strings.ToLower(first.Name()), first.Unwrap())
	}
	return err
}

// decodeOwnForms lets compose-go's types read their several forms, such as a command
// that is a string or a list.
func decodeOwnForms(from, to reflect.Value) (any, error) {
	value := reflect.New(to.Type())
	if own, ok := value.Interface().(interface{ DecodeMapstructure(value any) error }); ok {
		err := own.DecodeMapstructure(from.Interface())
		return value.Elem().Interface(), err
	}
	return from.Interface(), nil
}
