// Package etcd is the client for etcd.
package etcd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"sync/atomic"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/targets/clients/client"
	"github.com/faultline/faultline/internal/targets/clients/httpconn"
	"github.com/faultline/faultline/internal/wire"
	"github.com/faultline/faultline/workloads"
)

type protocol struct {
	*Settings
	target   client.Target
	origin   url.URL
	password string
	// sharedToken serves all of the node's sessions, since checking a password is slow by design.
	sharedToken atomic.Pointer[string]
	// prepared is set once the bank's accounts are there. Opening them again would hide their loss.
	prepared atomic.Bool
}

type session struct {
	*protocol
	conn  *httpconn.Conn
	token *string
	spent bool
}

func (p *protocol) connect(ctx context.Context) (*session, error) {
	conn, err := httpconn.Dial(ctx, p.target, p.origin.Host, p.TLS)
	if err != nil {
		return nil, err
	}
	s := &session{protocol: p, conn: conn, token: p.sharedToken.Load()}
	if p.User == "" || s.token != nil {
		return s, nil
	}
	reply, err := call(ctx, s, "auth/authenticate", map[string]string{"name": p.User, "password": p.password})
	switch {
	case err == nil:
		s.token = &reply.Token
		p.sharedToken.Store(s.token)
	case errors.Is(err, errAuthOff): // the test's prepare commands may yet switch it on
	case errors.Is(err, errWrongPassword):
		s.Close()
		return nil, client.Mistake{Err: spec.Blame("server.client.etcd.user", err)}
	default:
		s.Close()
		return nil, err
	}
	return s, nil
}

func (p *protocol) Open(ctx context.Context) (client.Session, error) { return p.connect(ctx) }

// Probe reads through a quorum, so that the cluster has a leader when the load begins.
func (p *protocol) Probe(ctx context.Context) error {
	s, err := p.connect(ctx)
	if err != nil {
		return err
	}
	defer s.Close()
	if p.target.Runs(client.BankWorkloads) && !p.prepared.Load() {
		if _, err := s.transact(ctx, client.BankOf(p.target).Opening()); err != nil {
			return err
		}
		p.prepared.Store(true)
	}
	_, err = call(ctx, s, "kv/range", rangeRequest{Key: stored("")})
	return err
}

func (p *protocol) Leader(ctx context.Context) (string, uint64) {
	s, err := p.connect(ctx)
	if err != nil {
		return "", 0
	}
	defer s.Close()
	status, err := call(ctx, s, "maintenance/status", struct{}{})
	if err != nil || status.Leader != status.Header.Member {
		return "", 0
	}
	return p.target.Values.Self.Name, status.Term
}

func (s *session) Alive() bool { return !s.spent && s.conn.Alive() }

func (s *session) Close() { s.conn.Close() }

func (s *session) Do(ctx context.Context, op workloads.Op) (wire.Answer, error) {
	result, err := s.perform(ctx, op)
	failure, answered := errors.AsType[serverError](err)
	switch {
	case err == nil:
		return client.OK(result), nil
	case client.IsRefusal(err), slices.Contains(refusals, failure), slices.Contains(tokenErrors, failure):
		return client.Refused(err.Error()), nil
	case answered:
		return client.Unsure(err.Error()), nil
	}
	return wire.Answer{}, err
}

// stored returns the name under which etcd keeps a key.
func stored(key string) []byte { return []byte("faultline/" + key) }

// perform keeps a register, a list or a lock under one key, and a set's elements each under its own.
func (s *session) perform(ctx context.Context, op workloads.Op) (history.Value, error) {
	if s.target.Runs(client.TransactionWorkloads) || op.F == "append" {
		transaction, err := client.NewTransaction(s.target, op)
		if err != nil {
			return "", err
		}
		return s.transact(ctx, transaction)
	}
	name, value := cmp.Or(string(op.Key), "set"), op.Value.String()
	switch key := stored(name); op.F {
	case "read", "get":
		return s.read(ctx, name)
	case "write":
		return s.write(ctx, key, value)
	case "put":
		return s.write(ctx, key, client.Text(op))
	case "add":
		return s.write(ctx, stored(name+"/"+value), value)
	case "cas":
		from, to, err := client.CASPair(op)
		if err != nil {
			return "", err
		}
		return "", s.provided(ctx, holds(key, from), client.CASMismatch, put(key, to.String()))
	case "acquire":
		return "", s.acquire(ctx, key, value)
	case "release":
		return "", s.provided(ctx, holds(key, op.Value), client.LockNotHeld, txnStep{Delete: &rangeRequest{Key: key}})
	}
	return "", client.Unsupported("etcd", op.F)
}

func (s *session) read(ctx context.Context, name string) (history.Value, error) {
	keys, set := rangeRequest{Key: stored(name), Serializable: s.Serializable}, s.target.Runs(client.SetWorkloads)
	if set {
		keys.Key, keys.End = stored(name+"/"), stored(name+"0") // "0" follows "/"
	}
	reply, err := call(ctx, s, "kv/range", keys)
	values := make([]history.Value, len(reply.Pairs))
	for i, pair := range reply.Pairs {
		if values[i] = client.Stored(pair.Value); s.target.Runs(client.KVWorkloads) {
			values[i] = history.Text(string(pair.Value))
		}
	}
	if set {
		return history.List(values...), err
	}
	return cmp.Or(values...), err
}

func (s *session) write(ctx context.Context, key []byte, text string) (history.Value, error) {
	_, err := call(ctx, s, "kv/put", put(key, text).Put)
	return "", err
}

// acquire creates the lock's key. With a lease, etcd deletes the key when that runs out,
// whether or not the holder knows.
func (s *session) acquire(ctx context.Context, key []byte, token string) error {
	create := put(key, token)
	if s.Lease > 0 {
		granted, err := call(ctx, s, "lease/grant", map[string]float64{"TTL": s.Lease.D().Seconds()})
		if err != nil {
			return client.BeforeWriting(ctx, err)
		}
		create.Put.Lease = granted.Lease
	}
	return s.provided(ctx, holds(key, history.Null), client.LockHeld, create)
}

// provided performs steps if the comparisons hold, and else refuses.
func (s *session) provided(ctx context.Context, compare []comparison, otherwise client.Refusal, steps ...txnStep) error {
	reply, err := call(ctx, s, "kv/txn", txnRequest{compare, steps})
	if err == nil && !reply.Succeeded {
		return otherwise
	}
	return err
}

// transact reads every key at one revision, and writes provided that none has changed since.
func (s *session) transact(ctx context.Context, transaction client.Transaction) (history.Value, error) {
	var reads, writes []txnStep
	for _, key := range transaction.Keys {
		reads = append(reads, txnStep{Range: &rangeRequest{Key: stored(key), Serializable: s.Serializable}})
	}
	reply, err := call(ctx, s, "kv/txn", txnRequest{Success: reads})
	if err == nil && len(reply.Steps) != len(reads) {
		err = fmt.Errorf("%s%d answers to %d reads", wire.Malformed, len(reply.Steps), len(reads))
	}
	if err != nil {
		return "", client.BeforeWriting(ctx, err)
	}
	snapshot := client.Snapshot{Texts: map[string]string{}}
	unchanged := make([]comparison, len(reads))
	for i, key := range transaction.Keys {
		unchanged[i] = comparison{Key: stored(key), Target: "MOD"}
		for _, pair := range reply.Steps[i].Range.Pairs {
			snapshot.Texts[key], unchanged[i].Revision = string(pair.Value), pair.Revision
		}
	}
	result, err := transaction.Run(&snapshot)
	if err != nil || len(snapshot.Written) == 0 {
		return result, err
	}
	for _, key := range snapshot.Written {
		writes = append(writes, put(stored(key), snapshot.Texts[key]))
	}
	return result, s.provided(ctx, unchanged, client.Conflict, writes...)
}
