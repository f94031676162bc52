package sqlclient

import (
	"cmp"
	"context"
	"net"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/targets/clients/client"
	"github.com/faultline/faultline/internal/wire"
	"github.com/faultline/faultline/workloads"
)

// A session is also the client.Store of its open transaction.
type session struct {
	*protocol
	raw   net.Conn
	conn  Conn
	spent bool
}

// ask runs one statement outside a transaction.
func (s *session) ask(ctx context.Context, statement string, values ...string) (Result, error) {
	defer client.Interruptible(ctx, s.raw)()
	return s.conn.Query(statement, values...)
}

func (s *session) Do(ctx context.Context, op workloads.Op) (wire.Answer, error) {
	body, err := s.bodyOf(op)
	if err != nil {
		return wire.Answer{}, err
	}
	return s.transact(ctx, body), nil
}

// A body is what a transaction does between BEGIN and COMMIT.
type body = func(client.Store) (history.Value, error)

func (s *session) transact(ctx context.Context, run body) wire.Answer {
	defer client.Interruptible(ctx, s.raw)()
	var result history.Value
	_, err := s.conn.Query(s.sql.Begin)
	if err == nil {
		result, err = run(s)
	}
	if err != nil {
		s.rollBack(err)
		return client.Refused(client.BeforeWriting(ctx, err).Error())
	}
	switch err := s.conn.Commit(); {
	case err == nil:
		return client.OK(result)
	case s.dialect.Refuses(err):
		s.rollBack(err)
		return client.Refused(err.Error())
	case ctx.Err() != nil:
		s.spent = true
		return client.Unsure("timeout")
	default:
		s.spent = true
		return client.Unsure(err.Error())
	}
}

// rollBack hangs up if it must, as the next BEGIN might commit a transaction that was left open.
func (s *session) rollBack(cause error) {
	if _, err := s.conn.Query("ROLLBACK"); err != nil || s.follow && s.dialect.Demoted(cause) {
		s.spent = true
		s.raw.Close()
	}
}

func (s *session) bodyOf(op workloads.Op) (body, error) {
	if s.target.Runs(client.TransactionWorkloads) {
		transaction, err := client.NewTransaction(s.target, op)
		return transaction.Run, err
	}
	key, value := op.Key.String(), op.Value.String()
	switch op.F {
	case "read":
		if s.target.Runs(client.SetWorkloads) {
			return s.readSet, nil
		}
		return s.reading(key, func(text string) history.Value { return client.Stored([]byte(cmp.Or(text, "null"))) }), nil
	case "write":
		return s.updating("", s.sql.Put, key, value), nil
	case "cas":
		from, to, err := client.CASPair(op)
		if from == history.Null {
			return s.updating("", s.sql.Insert, key, to.String()), err
		}
		return s.updating(client.CASMismatch, s.sql.Replace, to.String(), key, from.String()), err
	case "add":
		return s.updating("", s.sql.Insert, value, value), nil
	case "acquire":
		return s.updating("", s.sql.Insert, key, value), nil
	case "release":
		return s.updating(client.LockNotHeld, s.sql.Delete, key, value), nil
	case "get":
		return s.reading(key, history.Text), nil
	case "put":
		return s.updating("", s.sql.Put, key, client.Text(op)), nil
	case "append":
		return s.updating("", s.sql.Append, key, client.Text(op)), nil
	}
	return nil, client.Unsupported("SQL", op.F)
}

func (s *session) reading(key string, decode func(string) history.Value) body {
	return func(store client.Store) (history.Value, error) {
		text, err := store.Get(key)
		return decode(text), err
	}
}

// updating is one statement. If there is a mismatch to report, it must match a row.
func (s *session) updating(mismatch client.Refusal, statement string, values ...string) body {
	return func(client.Store) (history.Value, error) {
		result, err := s.conn.Query(statement, values...)
		if err == nil && mismatch != "" && result.Matched == 0 {
			err = mismatch
		}
		return history.Null, err
	}
}

func (s *session) readSet(client.Store) (history.Value, error) {
	rows, err := s.conn.Query(s.sql.All)
	elements := make([]history.Value, len(rows.Column))
	for i, text := range rows.Column {
		elements[i] = client.Stored([]byte(text))
	}
	return history.List(elements...), err
}

func (s *session) Get(key string) (string, error) {
	rows, err := s.conn.Query(s.sql.Get, key)
	return rows.first(), err
}

func (s *session) Put(key, text string) error {
	_, err := s.conn.Query(s.sql.Put, key, text)
	return err
}

func (s *session) Append(key, text string) error {
	_, err := s.conn.Query(s.sql.Append, key, text)
	return err
}

func (s *session) Alive() bool { return !s.spent && client.Idle(s.raw) }

func (s *session) Close() {
	s.raw.Close()
	s.conn.Close()
}
