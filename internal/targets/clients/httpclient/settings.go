package httpclient

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/spec/templates"
	"github.com/faultline/faultline/internal/targets/clients/client"
	"github.com/faultline/faultline/internal/text"
)

// Kind is the client as test files name it.
var Kind = client.NewKind[Settings]("http", "Requests from templates, and rules that read the answers.")

// Settings are what a test file says under http.
type Settings struct {
	Port     spec.Port          `yaml:"port" required:"true" doc:"The server's port."`
	TLS      bool               `yaml:"tls,omitempty" doc:"Speak TLS, trusting any certificate."`
	Headers  Headers            `yaml:"headers,omitempty" doc:"Headers for every request."`
	Requests map[string]Request `yaml:"requests" required:"true" doc:"The request for each of the workload's operations, such as read, write and cas."`
	Answers  []Answer           `yaml:"answers,omitempty" doc:"Rules for every request, tried after its own."`
}

// Validate gives the operations' names their standard spelling.
func (s *Settings) Validate() error {
	folded := map[string]Request{}
	for name, request := range s.Requests {
		folded[text.Fold(name)] = request
	}
	if s.Requests = folded; len(folded) == 0 {
		return spec.Errorf("requests", "there are no requests; give one for each of the workload's operations")
	}
	return nil
}

// Traits implements client.Settings.
func (s *Settings) Traits() spec.ClientTraits {
	_, cas := s.Requests["cas"]
	return spec.ClientTraits{Params: client.CASParams(cas)}
}

// Check accepts every workload: only its operations show which requests it needs.
func (s *Settings) Check(string) error { return nil }

// Request is the request for one kind of operation.
type Request struct {
	Method  string          `yaml:"method,omitempty" doc:"GET by default, or POST with a body."`
	Path    RequestTemplate `yaml:"path" required:"true" doc:"The path and query."`
	Headers Headers         `yaml:"headers,omitempty" doc:"Further headers."`
	Body    RequestTemplate `yaml:"body,omitempty" doc:"The body."`
	Answers []Answer        `yaml:"answers,omitempty" doc:"Rules, of which the first that matches counts. With none, 2xx is ok and all else info."`
}

var httpToken = regexp.MustCompile(`^[\w!#$%&'*+.^|~-]+$`)

// Validate gives the method its standard spelling.
func (r *Request) Validate() error {
	if r.Method = strings.ToUpper(strings.TrimSpace(r.Method)); r.Method != "" && !httpToken.MatchString(r.Method) {
		return spec.Errorf("method", "%q is not an HTTP method", r.Method)
	}
	if !strings.HasPrefix(string(r.Path), "/") {
		return spec.Errorf("path", "the path %q must begin with /; the host is the node's", r.Path)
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
			return spec.Errorf(name, "%q cannot name a header", name)
		}
		if credentialHeader.MatchString(name) {
			if err := spec.Secret(value).Validate(); err != nil {
				return spec.Errorf(name, "%s: %w", name, err)
			}
		}
	}
	return nil
}

// Answer is a rule that says what an answer means.
type Answer struct {
	Status  []Status      `yaml:"status,omitempty,flow" doc:"The statuses that it is for, such as 404 or 5xx; by default, any."`
	Body    spec.Pattern  `yaml:"body,omitempty" doc:"A regular expression that the body must match."`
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
func (t RequestTemplate) Validate() error {
	_, err := t.Parse()
	return err
}

// ReplyTemplate is a RequestTemplate that may also use the answer.
type ReplyTemplate string

// Parse returns the template.
func (t ReplyTemplate) Parse() (*templates.Template, error) {
	return templates.Parse(string(t), templates.InReply)
}

// Validate tries the template.
func (t ReplyTemplate) Validate() error {
	_, err := t.Parse()
	return err
}
