package clients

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
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/wire"
	"github.com/faultline/faultline/workloads"
)

// etcdRefusals are the errors that etcd returns before it proposes an update. After
// any other, the update may still be applied: "request timed out", "leader changed"
// and "database space exceeded" among them.
var etcdRefusals = []string{"etcdserver: too many requests", "etcdserver: request is too large"}

// etcdProtocol speaks to the JSON gateway of etcd 3.4 and later, where bytes are
// base64, 64-bit numbers are strings, and a false or empty field is left out.
type etcdProtocol struct {
	target       Target
	origin       url.URL
	serializable bool
}

type etcdRange struct {
	Key          []byte `json:"key"`
	End          []byte `json:"range_end,omitempty"`
	Serializable bool   `json:"serializable,omitempty"`
}

type etcdPair struct {
	Key   []byte `json:"key"`
	Value []byte `json:"value"`
}

type etcdCompare struct {
	Key    []byte `json:"key"`
	Target string `json:"target"`
	Value  []byte `json:"value,omitempty"`
}

type etcdStep struct {
	Put etcdPair `json:"request_put"`
}

type etcdTxn struct {
	Compare []etcdCompare `json:"compare"`
	Success []etcdStep    `json:"success"`
}

type etcdReply struct {
	Header *struct {
		Member string `json:"member_id"`
	} `json:"header"`
	Pairs     []etcdPair `json:"kvs"`
	Succeeded bool       `json:"succeeded"`
	Leader    string     `json:"leader"`
	Term      uint64     `json:"raftTerm,string"`
	// Message is an error's; it is set here for any answer that is not a success.
	Message string `json:"message"`
}

func newEtcd(config spec.EtcdClient, target Target) protocol {
	return &etcdProtocol{target, origin(target.address(cmp.Or(config.Port, 2379)), config.TLS), config.Serializable}
}

type etcdSession struct {
	*httpConn
	protocol *etcdProtocol
}

func (p *etcdProtocol) connect(ctx context.Context) (etcdSession, error) {
	conn, err := dialHTTP(ctx, p.target, p.origin.Host, p.origin.Scheme == "https")
	return etcdSession{conn, p}, err
}

func (p *etcdProtocol) open(ctx context.Context) (session, error) { return p.connect(ctx) }

func etcdCall[T any](ctx context.Context, s etcdSession, path string, body T) (reply etcdReply, err error) {
	data, err := json.Marshal(body)
	if err != nil {
		return reply, err
	}
	request, err := http.NewRequest(http.MethodPost, s.protocol.origin.String()+"/v3/"+path, bytes.NewReader(data))
	if err != nil {
		return reply, err
	}
	answer, err := s.exchange(ctx, request)
	if err == nil && (json.Unmarshal(answer.body, &reply) != nil || answer.status != http.StatusOK || reply.Header == nil) {
		reply.Message = cmp.Or(reply.Message, answer.String())
	}
	return reply, err
}

func (s etcdSession) do(ctx context.Context, op workloads.Op) (wire.Answer, error) {
	reply, err := s.send(ctx, op)
	switch {
	case err != nil:
		return wire.Answer{}, err
	case slices.Contains(etcdRefusals, reply.Message):
		return refused(reply.Message), nil
	case reply.Message != "":
		return unsure(reply.Message), nil
	case op.F == "cas" && !reply.Succeeded:
		return refused(casMismatch), nil
	}
	values := make([]history.Value, len(reply.Pairs))
	for i, pair := range reply.Pairs {
		values[i] = stored(pair.Value)
	}
	if s.holdsSet() {
		return ok(history.List(values...)), nil
	}
	return ok(cmp.Or(values...)), nil
}

func (s etcdSession) holdsSet() bool {
	return slices.Contains(setWorkloads, s.protocol.target.Workload)
}

// send keeps a register under one key, and a set's elements each under its own.
func (s etcdSession) send(ctx context.Context, op workloads.Op) (etcdReply, error) {
	key, value := "faultline/"+cmp.Or(string(op.Key), "set"), []byte(op.Value.String())
	switch op.F {
	case "read":
		keys := etcdRange{Key: []byte(key), Serializable: s.protocol.serializable}
		if s.holdsSet() {
			keys.Key, keys.End = []byte(key+"/"), []byte(key+"0") // "0" follows "/"
		}
		return etcdCall(ctx, s, "kv/range", keys)
	case "write":
		return etcdCall(ctx, s, "kv/put", etcdPair{[]byte(key), value})
	case "add":
		return etcdCall(ctx, s, "kv/put", etcdPair{[]byte(key + "/" + string(value)), value})
	case "cas":
		from, to, err := casPair(op)
		if err != nil {
			return etcdReply{}, err
		}
		compare := etcdCompare{[]byte(key), "VALUE", []byte(from)}
		if from == history.Null {
			compare.Target = "VERSION" // equal to 0, as a missing key's is
		}
		return etcdCall(ctx, s, "kv/txn", etcdTxn{[]etcdCompare{compare}, []etcdStep{{etcdPair{[]byte(key), []byte(to.String())}}}})
	}
	return etcdReply{}, unsupported("etcd", op.F)
}

func etcdAsk[T any](ctx context.Context, p *etcdProtocol, path string, body T) (etcdReply, error) {
	s, err := p.connect(ctx)
	if err != nil {
		return etcdReply{}, err
	}
	defer s.close()
	reply, err := etcdCall(ctx, s, path, body)
	if err == nil && reply.Message != "" {
		err = errors.New(quote(reply.Message))
	}
	return reply, err
}

// probe reads through a quorum, so that the cluster has a leader when the load begins.
func (p *etcdProtocol) probe(ctx context.Context) error {
	_, err := etcdAsk(ctx, p, "kv/range", etcdRange{Key: []byte("faultline")})
	return err
}

func (p *etcdProtocol) leader(ctx context.Context) (string, uint64) {
	status, err := etcdAsk(ctx, p, "maintenance/status", struct{}{})
	if err != nil || status.Leader != status.Header.Member {
		return "", 0
	}
	return p.target.Values.Self.Name, status.Term
}
