package templates

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"text/template"

	"github.com/tidwall/gjson"

	"github.com/faultline/faultline/checkers/history"
)

// Member is a node, as templates see it.
type Member struct {
	Name, Address string
	Number        int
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
	Secrets    *Secrets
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
	self := Member{"n1", "192.0.2.1", 1}
	v := Values{Self: self, Members: []Member{self, {"n2", "192.0.2.2", 2}}, WorkDir: "/node", DataDir: "/data", Executable: "/faultline", madeUp: true}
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
		"node": constant(v.Self.Name), "number": constant(v.Self.Number), "address": v.address,
		"data": constant(v.DataDir), "dir": constant(v.WorkDir), "joining": constant(v.Joining), "faultline": constant(v.Executable),
		"first": constant(v.Members[0].Name), "nodes": constant(len(v.Members)), "majority": constant(len(v.Members)/2 + 1),
		"each": v.listWithout(Member{}), "others": v.listWithout(v.Self), "rest": v.listWithout(v.Members[0]),
		"add": func(a, b int) int { return a + b },
		"env": v.env, "base64": v.base64,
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

func (v Values) address(of ...string) (string, error) {
	if len(of) > 1 {
		return "", errors.New("address takes one node's name, or none")
	}
	if len(of) == 0 || v.madeUp {
		return v.Self.Address, nil
	}
	for _, member := range v.Members {
		if member.Name == of[0] {
			return member.Address, nil
		}
	}
	return "", fmt.Errorf("there is no node %q", of[0])
}

func (v Values) listWithout(skipped Member) func(pattern, separator string) (premarked, error) {
	return func(pattern, separator string) (premarked, error) {
		var items []string
		for _, m := range v.Members {
			item := strings.NewReplacer("{node}", mark(m.Name), "{address}", mark(m.Address), "{number}", mark(fmt.Sprint(m.Number))).Replace(pattern)
			if item == pattern || strings.Contains(pattern, "{{") {
				return "", fmt.Errorf("the pattern %q must hold {node}, {address} or {number}, in single braces", pattern)
			}
			if m != skipped {
				items = append(items, item)
			}
		}
		return premarked(strings.Join(items, separator)), nil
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
