package templates

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"text/template"

	"github.com/tidwall/gjson"

	"github.com/faultline/faultline/checkers/history"
)

// Member is a node, as templates see it.
type Member struct {
	Name, Address string
	// Number counts from 1 within the role.
	Number int
	// Role is empty in a test without roles.
	Role string
}

// host returns the address as it is written before a port: an IPv6 address needs brackets.
func (m Member) host() string {
	if strings.Contains(m.Address, ":") {
		return "[" + m.Address + "]"
	}
	return m.Address
}

// Values are what a template is filled with.
type Values struct {
	Self Member
	// Members includes Self, and is oldest first.
	Members          []Member
	WorkDir, DataDir string
	// Executable is faultline on the host.
	Executable string
	Joining    bool
	// Restarted is false at a node's first start, and true at every later one.
	Restarted bool
	Secrets   *Secrets
	// Request is set in the scopes InRequest and InReply, and Reply in the latter.
	Request *Request
	Reply   *Reply

	// madeUp says that the values only try the template, so every node and variable exists.
	madeUp bool
}

// Request is a client's operation.
type Request struct{ Key, Value history.Value }

// Reply is an HTTP server's answer.
type Reply struct {
	Header http.Header
	Body   []byte
}

func sampleValues(scope Scope) Values {
	self := Member{Name: "n1", Address: "192.0.2.1", Number: 1}
	v := Values{Self: self, Members: []Member{self, {Name: "n2", Address: "192.0.2.2", Number: 2}}, WorkDir: "/node", DataDir: "/data", Executable: "/faultline", madeUp: true}
	if scope >= InRequest {
		v.Request = &Request{}
	}
	if scope >= InReply {
		v.Reply = &Reply{}
	}
	return v
}

func constant[T any](value T) func() T { return func() T { return value } }

func (v Values) funcs() template.FuncMap {
	funcs := template.FuncMap{
		"node": constant(v.Self.Name), "number": constant(v.Self.Number), "role": constant(v.Self.Role),
		"address": v.ofNode(func(m Member) string { return m.Address }), "host": v.ofNode(Member.host), "restarted": constant(v.Restarted),
		"data": constant(v.DataDir), "dir": constant(v.WorkDir), "joining": constant(v.Joining), "faultline": constant(v.Executable),
		"first":    ofRole(v, func(members []Member) string { return members[0].Name }),
		"nodes":    ofRole(v, func(members []Member) int { return len(members) }),
		"majority": ofRole(v, func(members []Member) int { return len(members)/2 + 1 }),
		"each":     v.list(func(int, Member) bool { return true }),
		"others":   v.list(func(_ int, m Member) bool { return m != v.Self }),
		"rest":     v.list(func(i int, _ Member) bool { return i > 0 }),
		"add":      func(a, b int) int { return a + b },
		"env":      v.env, "base64": v.base64,
	}
	if request := v.Request; request != nil {
		var pair [2]history.Value
		items, _ := request.Value.List()
		copy(pair[:], items)
		funcs["key"], funcs["value"] = constant(request.Key.String()), constant(request.Value.String())
		funcs["from"], funcs["to"] = constant(pair[0].String()), constant(pair[1].String())
	}
	if reply := v.Reply; reply != nil {
		funcs["body"] = func() string { return string(reply.Body) }
		funcs["header"] = reply.Header.Get
		funcs["json"] = func(path string) string { return gjson.GetBytes(reply.Body, path).String() }
		funcs["unbase64"] = func(encoded string) (string, error) {
			decoded, err := base64.StdEncoding.DecodeString(encoded)
			return string(decoded), err
		}
	}
	return funcs
}

// ofNode makes a template function that describes the node which it is given, or else this one.
func (v Values) ofNode(describe func(Member) string) func(name ...string) (string, error) {
	return func(name ...string) (string, error) {
		if len(name) > 1 {
			return "", errors.New("give one node's name, or none")
		}
		if len(name) == 0 || v.madeUp {
			return describe(v.Self), nil
		}
		for _, member := range v.Members {
			if member.Name == name[0] {
				return describe(member), nil
			}
		}
		return "", fmt.Errorf("there is no node %q", name[0])
	}
}

// ofRole makes a template function that describes the role which it is given, or else this node's.
func ofRole[T any](v Values, describe func([]Member) T) func(role ...string) (T, error) {
	return func(role ...string) (described T, err error) {
		members, err := v.membersOf(role)
		if err == nil {
			described = describe(members)
		}
		return described, err
	}
}

// membersOf returns the nodes of some roles, or with none given, of this node's.
func (v Values) membersOf(roles []string) ([]Member, error) {
	if len(roles) == 0 || v.madeUp {
		roles = []string{v.Self.Role}
	}
	for _, role := range roles {
		if !slices.ContainsFunc(v.Members, func(m Member) bool { return m.Role == role }) {
			return nil, fmt.Errorf("no node has the role %q", role)
		}
	}
	return slices.DeleteFunc(slices.Clone(v.Members), func(m Member) bool { return !slices.Contains(roles, m.Role) }), nil
}

// list makes a template function that fills in a pattern for each node that keep accepts.
func (v Values) list(keep func(position int, m Member) bool) func(pattern, separator string, roles ...string) (premarked, error) {
	return func(pattern, separator string, roles ...string) (premarked, error) {
		members, err := v.membersOf(roles)
		var items []string
		for i, m := range members {
			item := strings.NewReplacer(
				"{node}", mark(m.Name), "{address}", mark(m.Address), "{host}", mark(m.host()), "{number}", mark(fmt.Sprint(m.Number)),
			).Replace(pattern)
			if item == pattern || strings.Contains(pattern, "{{") {
				return "", fmt.Errorf("the pattern %q must hold {node}, {address}, {host} or {number}, in single braces", pattern)
			}
			if keep(i, m) {
				items = append(items, item)
			}
		}
		return premarked(strings.Join(items, separator)), err
	}
}

func (v Values) env(name string) (string, error) {
	if v.madeUp {
		return name, nil
	}
	return v.Secrets.read(name)
}

func (v Values) base64(value any) string {
	plain := unmark.Replace(fmt.Sprint(value))
	encoded := base64.StdEncoding.EncodeToString([]byte(plain))
	if !v.madeUp {
		v.Secrets.derive(plain, encoded)
	}
	return encoded
}
