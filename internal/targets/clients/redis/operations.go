package redis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/targets/clients/client"
	"github.com/faultline/faultline/internal/wire"
	"github.com/faultline/faultline/workloads"
)

// refusals begin the errors with which Redis turns a command away unexecuted.
var refusals = []string{
	"ASK", "BUSY", "CLUSTERDOWN", "EXECABORT", "LOADING", "MASTERDOWN", "MISCONF", "MOVED", "NOAUTH", "NOPERM", "NOREPLICAS",
	"OOM", "READONLY", "TRYAGAIN", "WRONGTYPE",
}

// A script's one write is its last step, so an error from it leaves the key alone.
// An empty ARGV[1] stands for a missing key.
const (
	ifHolds       = `if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end `
	casScript     = ifHolds + `redis.call('SET', KEYS[1], ARGV[2]) return 1`
	releaseScript = ifHolds + `redis.call('DEL', KEYS[1]) return 1`
)

// mismatches say why an operation fails when Redis answers it with 0.
var mismatches = map[string]client.Refusal{"cas": client.CASMismatch, "acquire": client.LockHeld, "release": client.LockNotHeld}

// An unsure is an answer of the server's that leaves the outcome open.
type unsure string

func (u unsure) Error() string { return string(u) }

type session struct {
	*respConn
	protocol *protocol
	spent    bool
}

func (s *session) Alive() bool { return !s.spent && s.respConn.Alive() }

func (s *session) Do(ctx context.Context, op workloads.Op) (wire.Answer, error) {
	result, wrote, err := s.perform(ctx, op)
	if err == nil && s.protocol.Wait > 0 && (wrote || s.protocol.WaitOnReads) {
		err = s.awaitReplicas(ctx, op, wrote)
	}
	switch _, answered := errors.AsType[unsure](err); {
	case err == nil:
		return client.OK(result), nil
	case client.IsRefusal(err):
		return client.Refused(err.Error()), nil
	case answered:
		return client.Unsure(err.Error()), nil
	}
	return wire.Answer{}, err
}

// stored returns the name under which Redis keeps a key.
func stored(key string) string { return "faultline:" + key }

func (s *session) perform(ctx context.Context, op workloads.Op) (result history.Value, wrote bool, err error) {
	if s.protocol.target.Runs(client.TransactionWorkloads) {
		transaction, err := client.NewTransaction(s.protocol.target, op)
		if err != nil {
			return "", false, err
		}
		return s.transact(ctx, transaction)
	}
	command, err := s.command(op)
	if err != nil {
		return "", false, err
	}
	reply, err := s.run(ctx, command...)
	if mismatch := mismatches[op.F]; err == nil && mismatch != "" && reply.text == "0" {
		err = mismatch
	}
	return s.value(reply), op.F != "read" && op.F != "get", err
}

func (s *session) command(op workloads.Op) ([]string, error) {
	key, value := stored(string(op.Key)), op.Value.String()
	switch set := s.protocol.target.Runs(client.SetWorkloads); {
	case op.F == "read" && set:
		return []string{"SMEMBERS", key}, nil
	case op.F == "add" && set:
		return []string{"SADD", key, value}, nil
	}
	switch op.F {
	case "read", "get":
		return []string{"GET", key}, nil
	case "write":
		return []string{"SET", key, value}, nil
	case "put":
		return []string{"SET", key, client.Text(op)}, nil
	case "append":
		return []string{"APPEND", key, client.Text(op)}, nil
	case "add":
		return []string{"INCRBY", key, value}, nil
	case "generate":
		return []string{"INCR", key}, nil
	case "enqueue":
		return []string{"RPUSH", key, value}, nil
	case "dequeue":
		return []string{"LPOP", key}, nil
	case "acquire":
		return []string{"SETNX", key, value}, nil
	case "release":
		return []string{"EVAL", releaseScript, "1", key, value}, nil
	case "cas":
		from, to, err := client.CASPair(op)
		return []string{"EVAL", casScript, "1", key, string(from), to.String()}, err
	}
	return nil, client.Unsupported("redis", op.F)
}

// run sends a command, and makes an error reply a client.Refusal or an unsure.
func (s *session) run(ctx context.Context, command ...string) (respValue, error) {
	reply, err := s.call(ctx, command...)
	switch code, _, _ := strings.Cut(reply.text, " "); {
	case err != nil || !reply.isError():
		return reply, err
	case slices.Contains(refusals, code):
		// A primary that has become a replica will refuse for good.
		s.spent = s.spent || code == "READONLY" && s.protocol.Sentinel != nil
		return reply, client.Refusal(reply.text)
	}
	return reply, unsure(reply.text)
}

func (s *session) value(reply respValue) history.Value {
	switch {
	case reply.null && s.protocol.target.Runs(client.CounterWorkloads):
		return history.Int(0)
	case reply.null:
		return history.Null
	case s.protocol.target.Runs(client.KVWorkloads):
		return history.Text(reply.text)
	case reply.kind != '*':
		return client.Stored([]byte(reply.text))
	}
	items := make([]history.Value, len(reply.items))
	for i, item := range reply.items {
		items[i] = client.Stored([]byte(item.text))
	}
	return history.List(items...)
}

// transact watches the keys, reads them, and writes between MULTI and EXEC.
func (s *session) transact(ctx context.Context, transaction client.Transaction) (result history.Value, wrote bool, err error) {
	snapshot, err := s.watch(ctx, transaction.Keys)
	if err != nil {
		s.spent = true // it may still be watching
		return "", false, client.BeforeWriting(ctx, err)
	}
	if result, err = transaction.Run(&snapshot); err != nil || len(snapshot.Written) == 0 {
		if _, err := s.run(ctx, "UNWATCH"); err != nil {
			s.spent = true
		}
		return result, false, err
	}
	writes := []string{"MSET"}
	for _, key := range snapshot.Written {
		writes = append(writes, stored(key), snapshot.Texts[key])
	}
	for _, command := range [][]string{{"MULTI"}, writes} {
		if _, err := s.run(ctx, command...); err != nil {
			s.spent = true // hanging up discards the transaction
			return "", false, client.BeforeWriting(ctx, err)
		}
	}
	reply, err := s.run(ctx, "EXEC")
	switch {
	case err == nil && reply.null:
		err = client.Conflict
	case err == nil && reply.item(0) != "OK":
		err = unsure("EXEC: " + reply.item(0))
	}
	return result, true, err
}

func (s *session) watch(ctx context.Context, keys []string) (snapshot client.Snapshot, err error) {
	names := make([]string, len(keys))
	for i, key := range keys {
		names[i] = stored(key)
	}
	if _, err := s.run(ctx, append([]string{"WATCH"}, names...)...); err != nil {
		return snapshot, err
	}
	texts, err := s.run(ctx, append([]string{"MGET"}, names...)...)
	snapshot.Texts = map[string]string{}
	for i, key := range keys {
		snapshot.Texts[key] = texts.item(i)
	}
	return snapshot, err
}

// awaitReplicas never fails an update: the primary has it, whatever WAIT says.
func (s *session) awaitReplicas(ctx context.Context, op workloads.Op, wrote bool) error {
	// WAIT covers all that came before the connection's last write, so a read makes one.
	if !wrote {
		if _, err := s.run(ctx, "INCR", "faultline-reads"); err != nil {
			return err
		}
	}
	wanted, patience := int(s.protocol.Wait), max(op.Timeout/2, 10*time.Millisecond)
	reply, err := s.call(ctx, "WAIT", strconv.Itoa(wanted), strconv.FormatInt(patience.Milliseconds(), 10))
	switch have, _ := strconv.Atoi(reply.text); {
	case err != nil:
		return err
	case reply.isError():
		return unsure("WAIT: " + reply.text)
	case have < wanted:
		return unsure(fmt.Sprintf("only %d of %d replicas acknowledged", have, wanted))
	}
	return nil
}

// openAccounts succeeds once the node's own server has the bank's accounts.
func (s *session) openAccounts(ctx context.Context) error {
	_, _, refused := s.transact(ctx, client.BankOf(s.protocol.target).Opening()) // as a replica does
	if first, err := s.protocol.askServer(ctx, "GET", stored("0")); err != nil || first.null {
		return cmp.Or[error](err, refused, client.ErrNoAccounts)
	}
	return nil
}
