// Package etcd is the client for etcd.
package etcd

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/targets/clients/client"
	"github.com/faultline/faultline/internal/targets/clients/httpconn"
	"github.com/faultline/faultline/internal/wire"
	"github.com/faultline/faultline/workloads"
)

// refusals are the errors that etcd returns before it proposes an update. After
// any other, the update may still be applied: "request timed out", "leader changed"
// and "database space exceeded" among them.
var refusals = []string{"etcdserver: too many requests", "etcdserver: request is too large"}

// protocol speaks to the JSON gateway of etcd 3.4 and later, where bytes are
// base64, 64-bit numbers are strings, and a false or empty field is left out.
type protocol struct {
	target       client.Target
	origin       url.URL
	serializable bool
}

type rangeRequest struct {
	Key          []byte `json:"key"`
	End          []byte `json:"range_end,omitempty"`
	Serializable bool   `json:"serializable,omitempty"`
}

type keyValue struct {
	Key   []byte `json:"key"`
	Value []byte `json:"value"`
}

type comparison struct {
	Key    []byte `json:"key"`
	Target string `json:"target"`
	Value  []byte `json:"value,omitempty"`
}

type txnStep struct {
	Put keyValue `json:"request_put"`
}

type txnRequest struct {
	Compare []comparison `json:"compare"`
	Success []txnStep    `json:"success"`
}

type response struct {
	Header *struct {
		Member string `json:"member_id"`
	} `json:"header"`
	Pairs     []keyValue `json:"kvs"`
	Succeeded bool       `json:"succeeded"`
	Leader    string     `json:"leader"`
	Term      uint64     `json:"raftTerm,string"`
	// Message is an error's; it is set here for any answer that is not a success.
	Message string `json:"message"`
}

type session struct {
	*httpconn.Conn
	protocol *protocol
}

func (p *protocol) connect(ctx context.Context) (session, error) {
	conn, err := httpconn.Dial(ctx, p.target, p.origin.Host, p.origin.Scheme == "https")
	return session{conn, p}, err
}

func (p *protocol) Open(ctx context.Context) (client.Session, error) { return p.connect(ctx) }

func call[T any](ctx context.Context, s session, path string, body T) (reply response, err error) {
	data, err := json.Marshal(body)
	if err != nil {
		return reply, err
	}
	request, err := http.NewRequest(http.MethodPost, s.protocol.origin.String()+"/v3/"+path, bytes.NewReader(data))
	if err != nil {
		return reply, err
	}
	answer, err := s.Exchange(ctx, request)
	if err == nil && (json.Unmarshal(answer.Body, &reply) != nil || answer.Status != http.StatusOK || reply.Header == nil) {
		reply.Message = cmp.Or(reply.Message, answer.String())
	}
	return reply, err
}

func (s session) Do(ctx context.Context, op workloads.Op) (wire.Answer, error) {
	reply, err := s.send(ctx, op)
	switch {
	case err != nil:
		return wire.Answer{}, err
	case slices.Contains(refusals, reply.Message):
		return client.Refused(reply.Message), nil
	case reply.Message != "":
		return client.Unsure(reply.Message), nil
	case op.F == "cas" && !reply.Succeeded:
		return client.Refused(client.CASMismatch), nil
	}
	values := make([]history.Value, len(reply.Pairs))
	for i, pair := range reply.Pairs {
		values[i] = client.Stored(pair.Value)
	}
	if s.holdsSet() {
		return client.OK(history.List(values...)), nil
	}
	return client.OK(cmp.Or(values...)), nil
}

func (s session) holdsSet() bool {
	return slices.Contains(client.SetWorkloads, s.protocol.target.Workload)
}

// send keeps a register under one key, and a set's elements each under its own.
func (s session) send(ctx context.Context, op workloads.Op) (response, error) {
	key, value := "faultline/"+cmp.Or(string(op.Key), "set"), []byte(op.Value.String())
	switch op.F {
	case "read":
		keys := rangeRequest{Key: []byte(key), Serializable: s.protocol.serializable}
		if s.holdsSet() {
			keys.Key, keys.End = []byte(key+"/"), []byte(key+"0") // "0" follows "/"
		}
		return call(ctx, s, "kv/range", keys)
	case "write":
		return call(ctx, s, "kv/put", keyValue{[]byte(key), value})
	case "add":
		return call(ctx, s, "kv/put", keyValue{[]byte(key + "/" + string(value)), value})
	case "cas":
		from, to, err := client.CASPair(op)
		if err != nil {
			return response{}, err
		}
		compare := comparison{[]byte(key), "VALUE", []byte(from)}
		if from == history.Null {
			compare.Target = "VERSION" // equal to 0, as a missing key's is
		}
		return call(ctx, s, "kv/txn", txnRequest{[]comparison{compare}, []txnStep{{keyValue{[]byte(key), []byte(to.String())}}}})
	}
	return response{}, client.Unsupported("etcd", op.F)
}

func ask[T any](ctx context.Context, p *protocol, path string, body T) (response, error) {
	s, err := p.connect(ctx)
	if err != nil {
		return response{}, err
	}
	defer s.Close()
	reply, err := call(ctx, s, path, body)
	if err == nil && reply.Message != "" {
		err = errors.New(client.Quote(reply.Message))
	}
	return reply, err
}

// Probe reads through a quorum, so that the cluster has a leader when the load begins.
func (p *protocol) Probe(ctx context.Context) error {
	_, err := ask(ctx, p, "kv/range", rangeRequest{Key: []byte("faultline")})
	return err
}

func (p *protocol) Leader(ctx context.Context) (string, uint64) {
	status, err := ask(ctx, p, "maintenance/status", struct{}{})
	if err != nil || status.Leader != status.Header.Member {
		return "", 0
	}
	return p.target.Values.Self.Name, status.Term
}
