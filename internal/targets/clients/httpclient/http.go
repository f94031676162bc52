// Package httpclient makes each operation one HTTP request, from the test's templates.
package httpclient

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/spec/templates"
	"github.com/faultline/faultline/internal/targets/clients/client"
	"github.com/faultline/faultline/internal/targets/clients/httpconn"
	"github.com/faultline/faultline/internal/text"
	"github.com/faultline/faultline/internal/wire"
	"github.com/faultline/faultline/workloads"
)

const maxRedirects = 5

type protocol struct {
	target   client.Target
	origin   url.URL
	requests map[string]*compiledRequest
}

type compiledRequest struct {
	method     string
	path, body *templates.Template
	headers    map[string]*templates.Template
	rules      []answerRule
}

type answerRule struct {
	statuses []Status
	body     *regexp.Regexp
	outcome  history.Type
	value    *templates.Template // nil for the default
}

// Protocol implements client.Settings.
func (s *Settings) Protocol(target client.Target) (client.Protocol, error) {
	p := &protocol{target: target, origin: httpconn.Origin(target.Address(s.Port), s.TLS), requests: map[string]*compiledRequest{}}
	for f, request := range s.Requests {
		var err error
		if p.requests[f], err = compileRequest(s, request); err != nil {
			return nil, err
		}
		// An unset variable then shows before the load begins.
		if _, err := p.build(p.requests[f], p.origin, p.values(workloads.Op{})); err != nil {
			return nil, err
		}
	}
	return p, nil
}

func compileRequest(config *Settings, request Request) (r *compiledRequest, err error) {
	r = &compiledRequest{method: cmp.Or(request.Method, http.MethodGet), headers: map[string]*templates.Template{}}
	if request.Method == "" && request.Body != "" {
		r.method = http.MethodPost
	}
	if r.path, err = request.Path.Parse(); err != nil {
		return nil, err
	}
	if r.body, err = request.Body.Parse(); err != nil {
		return nil, err
	}
	for _, headers := range []Headers{config.Headers, request.Headers} {
		for name, value := range headers {
			if r.headers[http.CanonicalHeaderKey(name)], err = value.Parse(); err != nil {
				return nil, err
			}
		}
	}
	for _, answer := range slices.Concat(request.Answers, config.Answers) {
		rule := answerRule{statuses: answer.Status, outcome: client.Outcomes[string(answer.Outcome)]}
		if rule.body, err = regexp.Compile(string(answer.Body)); err == nil && answer.Value != "" {
			rule.value, err = answer.Value.Parse()
		}
		if err != nil {
			return nil, err
		}
		r.rules = append(r.rules, rule)
	}
	return r, nil
}

func (p *protocol) values(op workloads.Op) templates.Values {
	values := p.target.Values
	values.Request = &templates.Request{Key: op.Key, Value: op.Value}
	return values
}

// build makes the request to a URL, which has a path of its own only after a redirect.
func (p *protocol) build(r *compiledRequest, to url.URL, values templates.Values) (*http.Request, error) {
	address := to.String()
	if to.Path == "" {
		path, err := r.path.Escaped(values, func(s string) string { return strings.ReplaceAll(url.QueryEscape(s), "+", "%20") })
		if address += path; err != nil {
			return nil, err
		}
	}
	body, err := r.body.Text(values)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequest(r.method, address, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("User-Agent", "faultline")
	if strings.IndexAny(body, "{[") == 0 && json.Valid([]byte(body)) {
		request.Header.Set("Content-Type", "application/json")
	}
	for name, header := range r.headers {
		value, err := header.Text(values)
		if request.Header.Set(name, value); err != nil {
			return nil, err
		}
	}
	request.Host = cmp.Or(request.Header.Get("Host"), request.Host)
	return request, nil
}

func (p *protocol) dial(ctx context.Context, to url.URL) (*httpconn.Conn, error) {
	port := cmp.Or(to.Port(), map[string]string{"http": "80", "https": "443"}[to.Scheme])
	node, _ := p.target.Node(to.Hostname())
	return httpconn.Dial(ctx, p.target, net.JoinHostPort(node.Address, port), to.Scheme == "https")
}

func (p *protocol) Open(ctx context.Context) (client.Session, error) {
	conn, err := p.dial(ctx, p.origin)
	return session{conn, p}, err
}

type session struct {
	*httpconn.Conn
	protocol *protocol
}

func (s session) Do(ctx context.Context, op workloads.Op) (wire.Answer, error) {
	p, r, values := s.protocol, s.protocol.requests[text.Fold(op.F)], s.protocol.values(op)
	if r == nil {
		return wire.Answer{}, client.Mistake{Err: spec.Errorf("server.client.http.requests", "the workload performs %q, and the http client has requests only for %s",
			op.F, strings.Join(slices.Sorted(maps.Keys(p.requests)), ", "))}
	}
	for conn, to, redirects := s.Conn, p.origin, 0; ; redirects++ {
		request, err := p.build(r, to, values)
		if err != nil {
			return wire.Answer{}, client.Mistake{Err: err}
		}
		reply, err := conn.Exchange(ctx, request)
		if redirects > 0 {
			conn.Close()
		}
		if err != nil {
			return wire.Answer{}, err
		}
		rule, matched := r.ruleFor(reply)
		next := p.redirection(request, reply)
		if matched || next == nil || redirects == maxRedirects {
			return rule.read(reply, values, op.Returns), nil
		}
		if conn, err = p.dial(ctx, *next); err != nil {
			return client.Refused("not sent on after a redirect: " + err.Error()), nil
		}
		to = *next
	}
}

// redirection returns where to send the same request again, if that is one of the
// test's nodes. Only 307 and 308 say that it has not been performed.
func (p *protocol) redirection(request *http.Request, reply httpconn.Reply) *url.URL {
	if reply.Status != http.StatusTemporaryRedirect && reply.Status != http.StatusPermanentRedirect {
		return nil
	}
	next, err := request.URL.Parse(reply.Header.Get("Location"))
	if err != nil {
		return nil
	}
	if _, known := p.target.Node(next.Hostname()); !known {
		return nil
	}
	return next
}

func (r *compiledRequest) ruleFor(reply httpconn.Reply) (rule answerRule, matched bool) {
	status := strconv.Itoa(reply.Status)
	covers := func(pattern Status) bool {
		return !slices.ContainsFunc([]int{0, 1, 2}, func(i int) bool { return pattern[i] != 'x' && pattern[i] != status[i] })
	}
	for _, rule := range r.rules {
		if (len(rule.statuses) == 0 || slices.ContainsFunc(rule.statuses, covers)) && rule.body.Match(reply.Body) {
			return rule, true
		}
	}
	// 202 promises only that the request may be performed later.
	if reply.Succeeded() && reply.Status != http.StatusAccepted {
		return answerRule{outcome: history.OK}, false
	}
	return answerRule{outcome: history.Info}, false
}

func (rule answerRule) read(reply httpconn.Reply, values templates.Values, returns bool) wire.Answer {
	if rule.outcome != history.OK {
		return wire.Answer{Outcome: rule.outcome, Error: client.Quote(reply.String())}
	}
	var result string
	switch {
	case !returns:
	case rule.value != nil:
		values.Reply = &templates.Reply{Header: reply.Header, Body: reply.Body}
		var err error
		if result, err = rule.value.Text(values); err != nil {
			return client.Unsure(fmt.Sprintf("%s%v", wire.Malformed, err))
		}
	case reply.Succeeded():
		result = string(reply.Body)
	}
	if result = strings.TrimSpace(result); result == "" {
		return client.OK(history.Null)
	}
	return client.OK(client.Stored([]byte(result)))
}
