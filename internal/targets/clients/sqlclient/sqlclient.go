// Package sqlclient is what the clients for SQL databases share: the table, the
// statements of each workload, the search for the primary, and the outcomes.
//
// Every operation is one transaction on the table faultline(k, v), and COMMIT divides
// the outcomes. A transaction that ends before COMMIT was sent has failed, whatever the
// error, since the client then rolls back or hangs up. Once COMMIT has been sent, only an
// error that the [Dialect] knows as a refusal is a fail. For example, a timeout in an
// INSERT is a fail, a serialization error at COMMIT is a fail, and a timeout at COMMIT
// is an info.
package sqlclient

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/spec/templates"
	"github.com/faultline/faultline/internal/targets/clients/client"
)

// A Dialect is one kind of database.
type Dialect interface {
	// LogIn starts a session on a new connection.
	LogIn(raw net.Conn) (Conn, error)
	Statements() Statements
	// Refuses reports whether an error at COMMIT says that the transaction was rolled back.
	Refuses(err error) bool
	// Demoted reports whether an error says that the server takes no writes.
	Demoted(err error) bool
}

// A Conn runs statements, and never retries one. Closing the network connection
// under it interrupts them.
type Conn interface {
	// Query runs a statement with its values as parameters.
	Query(statement string, values ...string) (Result, error)
	// Commit returns nil only if the server says that it has committed.
	Commit() error
	// Close is called after the network connection has been closed.
	Close()
}

// A Result is the first column of a statement's rows, and how many rows it matched.
type Result struct {
	Column  []string
	Matched int64
}

func (r Result) first() string { return cmp.Or(r.Column...) }

// Statements are a dialect's SQL. Each comment gives the parameters in their order.
type Statements struct {
	// Create makes the table if it is missing. Only the last one has to succeed.
	Create []string
	// ReadOnly gives "off" or 0 on a server that takes writes.
	ReadOnly string
	// Term, which may be empty, gives a number in hexadecimal that grows with each failover.
	Term  string
	Begin string

	All     string
	Get     string // key
	Insert  string // key, value
	Put     string // key, value
	Append  string // key, value
	Replace string // new value, key, old value
	Delete  string // key, value
}

type protocol struct {
	dialect Dialect
	sql     Statements
	target  client.Target
	port    spec.Port
	follow  bool
	// primary is the place among the nodes where the search for the primary goes on.
	primary atomic.Int64
	// prepared is set once the table is there. It is never made again, which would hide its loss.
	prepared atomic.Bool
}

// NewProtocol returns the protocol for a node whose server listens on a port.
func NewProtocol(dialect Dialect, target client.Target, port spec.Port, settings Settings) client.Protocol {
	return &protocol{dialect: dialect, sql: dialect.Statements(), target: target, port: port, follow: settings.follows()}
}

func (p *protocol) connect(ctx context.Context, node templates.Member) (*session, error) {
	dial := p.target.Dial
	if node.Name != p.target.Values.Self.Name {
		dial = p.target.Reach
	}
	raw, err := dial(ctx, net.JoinHostPort(node.Address, strconv.Itoa(int(p.port))))
	if err != nil {
		return nil, err
	}
	defer client.Interruptible(ctx, raw)()
	conn, err := p.dialect.LogIn(raw)
	if err != nil {
		raw.Close()
		return nil, err
	}
	return &session{protocol: p, raw: raw, conn: conn}, nil
}

var errReadOnly = errors.New("the server is read-only")

func (p *protocol) connectIfPrimary(ctx context.Context, node templates.Member) (*session, error) {
	s, err := p.connect(ctx, node)
	if err != nil {
		return nil, err
	}
	readOnly, err := s.ask(ctx, p.sql.ReadOnly)
	if err == nil && !slices.Contains([]string{"off", "0"}, strings.ToLower(readOnly.first())) {
		err = errReadOnly
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Open prefers the client's own node, so that a primary which has been cut off keeps
// its clients. A node that does not answer uses up the whole call, so the next call
// goes on with the node after it.
func (p *protocol) Open(ctx context.Context) (client.Session, error) {
	self, nodes := p.target.Values.Self, p.target.Values.Members
	if !p.follow {
		return p.connect(ctx, self)
	}
	s, own := p.connectIfPrimary(ctx, self)
	if own == nil {
		return s, nil
	}
	for i, start := 0, int(p.primary.Load()); i < len(nodes) && ctx.Err() == nil; i++ {
		place := (start + i) % len(nodes)
		if nodes[place].Name != self.Name {
			if s, err := p.connectIfPrimary(ctx, nodes[place]); err == nil {
				p.primary.Store(int64(place))
				return s, nil
			}
		}
		p.primary.CompareAndSwap(int64(place), int64((place+1)%len(nodes)))
	}
	if len(nodes) == 1 {
		return nil, own
	}
	return nil, fmt.Errorf("found no primary; on %s: %w", self.Name, own)
}

// Probe makes the table, and succeeds once the node's own server can read it. A replica
// that lacked it could take over without it.
func (p *protocol) Probe(ctx context.Context) error {
	own, err := p.connect(ctx, p.target.Values.Self)
	if err != nil {
		return err
	}
	defer own.Close()
	if p.prepared.Load() {
		// A server may accept connections and serve nothing, as Galera does outside the quorum.
		_, err := own.ask(ctx, p.sql.Get, "")
		return err
	}
	if err := p.prepare(ctx); err != nil {
		return err
	}
	rows, err := own.ask(ctx, p.sql.All)
	switch bank := p.target.Runs(client.BankWorkloads); {
	case err != nil:
		return err
	case bank && len(rows.Column) == 0:
		return client.ErrNoAccounts
	case !bank && len(rows.Column) > 0:
		return client.Mistake{Err: errors.New("the table faultline holds rows from an earlier run, which would look like anomalies; " +
			"keep the server's data in {{data}}, or drop the table")}
	}
	p.prepared.Store(true)
	return nil
}

func (p *protocol) prepare(ctx context.Context) error {
	opened, err := p.Open(ctx)
	if err != nil {
		return err
	}
	s := opened.(*session)
	defer s.Close()
	for _, statement := range p.sql.Create {
		_, err = s.ask(ctx, statement)
	}
	if err == nil && p.target.Runs(client.BankWorkloads) {
		if answer := s.transact(ctx, client.BankOf(p.target).Opening().Run); answer.Outcome != history.OK {
			return errors.New("opening the accounts: " + answer.Error)
		}
	}
	if p.dialect.Demoted(err) {
		return nil // the primary's client makes the table
	}
	return err
}

// Leader names the node if its server takes writes.
func (p *protocol) Leader(ctx context.Context) (name string, term uint64) {
	s, err := p.connectIfPrimary(ctx, p.target.Values.Self)
	if err != nil {
		return "", 0
	}
	defer s.Close()
	if p.sql.Term != "" {
		result, _ := s.ask(ctx, p.sql.Term) // a server that only speaks the protocol may lack it
		term, _ = strconv.ParseUint(result.first(), 16, 64)
	}
	return p.target.Values.Self.Name, term
}
