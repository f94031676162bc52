package spec

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/faultline/faultline/internal/text"
)

// ClientKind is one kind of client, such as etcd.
type ClientKind struct {
	Name, Doc string
	// Settings is a pointer to the struct that a test file fills in, and implements ClientSettings.
	Settings reflect.Type
}

// ClientSettings are what a test file says under a client's name.
type ClientSettings interface {
	Traits() ClientTraits
}

// ClientTraits is what planning needs to know of a client.
type ClientTraits struct {
	// NamesLeader says that the client can ask a node who leads.
	NamesLeader bool
	// Params are defaults for the parameters of the workload and its model, such as
	// "cas" for a client that can compare and set.
	Params map[string]string
}

var clientKinds []ClientKind

// RegisterClients makes clients known to test files. They lie in a layer above this
// package, so their list calls it while the program is initialised.
func RegisterClients(kinds ...ClientKind) { clientKinds = append(clientKinds, kinds...) }

func clientNames() (names []string) {
	for _, kind := range clientKinds {
		names = append(names, kind.Name)
	}
	return names
}

// Client says how clients speak to a server.
type Client struct {
	Name     string
	Settings ClientSettings
}

// Traits returns what planning needs to know of the client.
func (c Client) Traits() ClientTraits {
	if c.Settings == nil {
		return ClientTraits{}
	}
	return c.Settings.Traits()
}

// UnmarshalText reads a client's name, for that client with no settings.
func (c *Client) UnmarshalText(data []byte) error {
	name, err := text.Match("client", string(data), clientNames())
	if err != nil {
		return err
	}
	settings := clientKinds[slices.Index(clientNames(), name)].Settings.Elem()
	for _, field := range fieldsOf(settings) {
		if field.Tag.Get("required") == "true" {
			return fmt.Errorf("the %s client needs settings; write them under the key %[1]q", name)
		}
	}
	*c = Client{name, reflect.New(settings).Interface().(ClientSettings)}
	return nil
}

// MarshalYAML writes the settings under the client's name.
func (c Client) MarshalYAML() (any, error) { return map[string]ClientSettings{c.Name: c.Settings}, nil }

// writtenForm is a struct with one optional key for each kind of client.
func (*Client) writtenForm() reflect.Type {
	fields := make([]reflect.StructField, len(clientKinds))
	for i, kind := range clientKinds {
		tag := fmt.Sprintf("yaml:%q doc:%q", kind.Name, kind.Doc)
		fields[i] = reflect.StructField{Name: fmt.Sprint("Kind", i), Type: kind.Settings, Tag: reflect.StructTag(tag)}
	}
	return reflect.StructOf(fields)
}

func (c *Client) takeFrom(written reflect.Value) error {
	var given []Client
	for i, kind := range clientKinds {
		if settings := written.Field(i); !settings.IsNil() {
			given = append(given, Client{kind.Name, settings.Interface().(ClientSettings)})
		}
	}
	if len(given) != 1 {
		return fmt.Errorf("give exactly one of %s; for one with no settings, write `client: NAME`", strings.Join(clientNames(), ", "))
	}
	*c = given[0]
	return nil
}

// Port is a TCP port.
type Port uint16

// Validate refuses port 0.
func (p Port) Validate() error {
	if p == 0 {
		return errors.New("a port is from 1 to 65535")
	}
	return nil
}

// Secret is a Template that must read the environment, as the run folder keeps the test.
type Secret string

// Validate refuses a secret that is written out.
func (s Secret) Validate() error {
	parsed, err := Template(s).Parse()
	if err == nil && !parsed.Uses("env") {
		return errors.New(`the run folder keeps a copy of the test, so put this secret in the environment and write '{{env "NAME"}}'`)
	}
	return err
}
