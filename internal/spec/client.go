package spec

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/faultline/faultline/internal/spec/templates"
	"github.com/faultline/faultline/internal/text"
)

// Client says how clients speak to a server. Exactly one field is set.
type Client struct {
	Etcd    *EtcdClient    `yaml:"etcd,omitempty" doc:"The built-in client for etcd."`
	Redis   *RedisClient   `yaml:"redis,omitempty" doc:"The built-in client for Redis."`
	HTTP    *HTTPClient    `yaml:"http,omitempty" doc:"Requests from templates, and rules that read the answers."`
	Program *ProgramClient `yaml:"program,omitempty" doc:"A client program that speaks JSON lines."`
}

// UnmarshalText reads "etcd" or "redis", for that client with no settings.
func (c *Client) UnmarshalText(data []byte) error {
	name, err := text.Match("client", string(data), []string{"etcd", "redis", "http", "program"})
	switch name {
	case "etcd":
		c.Etcd = &EtcdClient{}
	case "redis":
		c.Redis = &RedisClient{}
	case "http", "program":
		return fmt.Errorf("the %s client needs settings; write them under the key %[1]q", name)
	}
	return err
}

// Validate demands exactly one client.
func (c *Client) Validate() error {
	given := 0
	for _, set := range []bool{c.Etcd != nil, c.Redis != nil, c.HTTP != nil, c.Program != nil} {
		if set {
			given++
		}
	}
	if given != 1 {
		return errors.New("give exactly one of etcd, redis, http and program; for one with no settings, write `client: etcd`")
	}
	return nil
}

// EtcdClient speaks to etcd's JSON gateway.
type EtcdClient struct {
	Port         Port `yaml:"port,omitempty" doc:"The client port; 2379 by default."`
	Serializable bool `yaml:"serializable,omitempty" doc:"Read from the node's own copy, without asking a quorum."`
	TLS          bool `yaml:"tls,omitempty" doc:"Speak TLS, trusting any certificate."`
}

// RedisClient speaks to Redis, or to a server with its protocol.
type RedisClient struct {
	Port     Port      `yaml:"port,omitempty" doc:"The server's port; 6379 by default."`
	Password Secret    `yaml:"password,omitempty" doc:"The server's password, as {{env \"NAME\"}}."`
	Wait     uint16    `yaml:"wait,omitempty" doc:"Count an update as ok only once WAIT says that this many replicas have it."`
	Sentinel *Sentinel `yaml:"sentinel,omitempty" doc:"Ask the node's Sentinel for the primary, and speak to that."`
}

// Sentinel is the Sentinel on each node.
type Sentinel struct {
	Name     string `yaml:"name" required:"true" doc:"The name under which it monitors the primary."`
	Port     Port   `yaml:"port,omitempty" doc:"Its port; 26379 by default."`
	Password Secret `yaml:"password,omitempty" doc:"Its password, as {{env \"NAME\"}}."`
}

// ProgramClient is a program that runs on the controller, once for each client.
type ProgramClient struct {
	Bin  Path     `yaml:"bin" required:"true" doc:"The program."`
	Args []string `yaml:"args,omitempty,flow" doc:"Its arguments."`
	Port Port     `yaml:"port" required:"true" doc:"The server's port, which is forwarded to the program."`
	CAS  bool     `yaml:"cas,omitempty" doc:"The program can compare and set."`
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

// HTTPClient makes each operation one request.
type HTTPClient struct {
	Port     Port                   `yaml:"port" required:"true" doc:"The server's port."`
	TLS      bool                   `yaml:"tls,omitempty" doc:"Speak TLS, trusting any certificate."`
	Headers  Headers                `yaml:"headers,omitempty" doc:"Headers for every request."`
	Requests map[string]HTTPRequest `yaml:"requests" required:"true" doc:"The request for each of the workload's operations, such as read, write and cas."`
	Answers  []HTTPAnswer           `yaml:"answers,omitempty" doc:"Rules for every request, tried after its own."`
}

// Validate gives the operations' names their standard spelling.
func (c *HTTPClient) Validate() error {
	folded := map[string]HTTPRequest{}
	for name, request := range c.Requests {
		folded[text.Fold(name)] = request
	}
	if c.Requests = folded; len(folded) == 0 {
		return Errorf("requests", "there are no requests; give one for each of the workload's operations")
	}
	return nil
}

// HTTPRequest is the request for one kind of operation.
type HTTPRequest struct {
	Method  string          `yaml:"method,omitempty" doc:"GET by default, or POST with a body."`
	Path    RequestTemplate `yaml:"path" required:"true" doc:"The path and query."`
	Headers Headers         `yaml:"headers,omitempty" doc:"Further headers."`
	Body    RequestTemplate `yaml:"body,omitempty" doc:"The body."`
	Answers []HTTPAnswer    `yaml:"answers,omitempty" doc:"Rules, of which the first that matches counts. With none, 2xx is ok and all else info."`
}

var httpToken = regexp.MustCompile(`^[\w!#$%&'*+.^|~-]+$`)

// Validate gives the method its standard spelling.
func (r *HTTPRequest) Validate() error {
	if r.Method = strings.ToUpper(strings.TrimSpace(r.Method)); r.Method != "" && !httpToken.MatchString(r.Method) {
		return Errorf("method", "%q is not an HTTP method", r.Method)
	}
	if !strings.HasPrefix(string(r.Path), "/") {
		return Errorf("path", "the path %q must begin with /; the host is the node's", r.Path)
	}
	return nil
}

// Headers are HTTP headers.
type Headers map[string]RequestTemplate

var credentialHeader = regexp.MustCompile(`(?i)authorization|cookie|api-?key|secret|password|-token$`)

// Validate refuses credentials that are written out.
func (h Headers) Validate() error {
	for name, value := range h {
		if !httpToken.MatchString(name) {
			return Errorf(name, "%q cannot name a header", name)
		}
		if credentialHeader.MatchString(name) {
			if err := Secret(value).Validate(); err != nil {
				return Errorf(name, "%s: %w", name, err)
			}
		}
	}
	return nil
}

// HTTPAnswer is a rule that says what an answer means.
type HTTPAnswer struct {
	Status  []Status      `yaml:"status,omitempty,flow" doc:"The statuses that it is for, such as 404 or 5xx; by default, any."`
	Body    Pattern       `yaml:"body,omitempty" doc:"A regular expression that the body must match."`
	Outcome Outcome       `yaml:"outcome" required:"true" doc:"ok; fail if the operation has not taken effect and never will; else info."`
	Value   ReplyTemplate `yaml:"value,omitempty" doc:"What a read returned; by default the body after a 2xx, and else null."`
}

// Status is an HTTP status, in which x stands for any digit.
type Status string

var statusForm = regexp.MustCompile(`^[1-5][0-9x]{2}$`)

// Validate gives the status its standard spelling.
func (s *Status) Validate() error {
	if *s = Status(text.Fold(string(*s))); !statusForm.MatchString(string(*s)) {
		return fmt.Errorf("%q is not a status such as 404 or 5xx; for several, write [404, 409]", *s)
	}
	return nil
}

// Outcome is how an operation ended.
type Outcome string

// Validate gives the outcome its standard spelling.
func (o *Outcome) Validate() (err error) {
	*o, err = text.Match("outcome", string(*o), []Outcome{"ok", "fail", "info"})
	return err
}

// RequestTemplate is a Template that may also use the operation's key and value.
type RequestTemplate string

// Parse returns the template.
func (t RequestTemplate) Parse() (*templates.Template, error) {
	return templates.Parse(string(t), templates.InRequest)
}

// Validate tries the template.
func (t RequestTemplate) Validate() error { return errorOf(t.Parse()) }

// ReplyTemplate is a RequestTemplate that may also use the answer.
type ReplyTemplate string

// Parse returns the template.
func (t ReplyTemplate) Parse() (*templates.Template, error) {
	return templates.Parse(string(t), templates.InReply)
}

// Validate tries the template.
func (t ReplyTemplate) Validate() error { return errorOf(t.Parse()) }

// ClientTraits is what planning needs to know of a client.
type ClientTraits struct {
	// NamesLeader says that the client can ask a node who leads.
	NamesLeader bool
	// Params are defaults for the parameters of the workload and its model, such as
	// "cas" for a client that can compare and set.
	Params map[string]string
}

// Traits returns what planning needs to know of the client.
func (c Client) Traits() ClientTraits {
	traits := ClientTraits{NamesLeader: c.Etcd != nil || c.Redis != nil}
	if traits.NamesLeader || c.Program != nil && c.Program.CAS || c.HTTP != nil && c.HTTP.Requests["cas"].Path != "" {
		traits.Params = map[string]string{"cas": "true"}
	}
	return traits
}
