package etcd

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"slices"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/targets/clients/client"
)

// These are the messages of the JSON gateway of etcd 3.4 and later, where bytes are
// base64, 64-bit numbers are strings, and a false or empty field is left out.

type rangeRequest struct {
	Key          []byte `json:"key"`
	End          []byte `json:"range_end,omitempty"`
	Serializable bool   `json:"serializable,omitempty"`
}

type keyValue struct {
	Key      []byte `json:"key"`
	Value    []byte `json:"value"`
	Revision int64  `json:"mod_revision,string,omitempty"`
	Lease    string `json:"lease,omitempty"`
}

// A comparison demands that a key's Target equals the field of that kind.
type comparison struct {
	Key      []byte `json:"key"`
	Target   string `json:"target"`
	Value    []byte `json:"value,omitempty"`
	Revision int64  `json:"mod_revision,string,omitempty"`
}

// holds compares a key's value. Null stands for a missing key, whose version is 0.
func holds(key []byte, value history.Value) []comparison {
	if value == history.Null {
		return []comparison{{Key: key, Target: "VERSION"}}
	}
	return []comparison{{Key: key, Target: "VALUE", Value: []byte(value)}}
}

type txnStep struct {
	Range  *rangeRequest `json:"request_range,omitempty"`
	Put    *keyValue     `json:"request_put,omitempty"`
	Delete *rangeRequest `json:"request_delete_range,omitempty"`
}

func put(key []byte, text string) txnStep {
	return txnStep{Put: &keyValue{Key: key, Value: []byte(text)}}
}

type txnRequest struct {
	Compare []comparison `json:"compare,omitempty"`
	Success []txnStep    `json:"success"`
}

type response struct {
	Header *struct {
		Member string `json:"member_id"`
	} `json:"header"`
	Pairs     []keyValue `json:"kvs"`
	Succeeded bool       `json:"succeeded"`
	Steps     []struct {
		Range struct {
			Pairs []keyValue `json:"kvs"`
		} `json:"response_range"`
	} `json:"responses"`
	Leader string `json:"leader"`
	Term   uint64 `json:"raftTerm,string"`
	Token  string `json:"token"`
	Lease  string `json:"ID"`
	// Message is an error's.
	Message string `json:"message"`
}

// A serverError is an answer that is not a success.
type serverError string

func (e serverError) Error() string { return client.Quote(string(e)) }

// The errors that the client tells apart. etcd gives those in refusals and tokenErrors
// without applying the update. After any other it may still be applied: "request timed
// out", "leader changed" and "database space exceeded" among them.
var (
	refusals    = []serverError{"etcdserver: too many requests", "etcdserver: request is too large", "etcdserver: permission denied"}
	tokenErrors = []serverError{"etcdserver: invalid auth token", "etcdserver: user name is empty", "etcdserver: revision of auth store is old"}
)

const (
	errAuthOff       serverError = "etcdserver: authentication is not enabled"
	errWrongPassword serverError = "etcdserver: authentication failed, invalid user ID or password"
)

// call sends one request. Any error but a serverError spends the session.
func call[T any](ctx context.Context, s *session, path string, body T) (reply response, err error) {
	data, err := json.Marshal(body)
	if err != nil {
		return reply, err
	}
	request, err := http.NewRequest(http.MethodPost, s.origin.String()+"/v3/"+path, bytes.NewReader(data))
	if err != nil {
		return reply, err
	}
	if s.token != nil {
		request.Header.Set("Authorization", *s.token)
	}
	answer, err := s.conn.Exchange(ctx, request)
	if err != nil {
		s.spent = true
		return reply, err
	}
	if json.Unmarshal(answer.Body, &reply) == nil && answer.Status == http.StatusOK && reply.Header != nil {
		return reply, nil
	}
	failure := serverError(cmp.Or(reply.Message, answer.String()))
	if slices.Contains(tokenErrors, failure) {
		s.spent = true
		s.sharedToken.CompareAndSwap(s.token, nil)
	}
	return reply, failure
}
