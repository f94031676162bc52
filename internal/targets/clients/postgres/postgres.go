// Package postgres is the client for PostgreSQL, and for servers with its protocol.
package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"strings"
	"sync/atomic"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/targets/clients/client"
	"github.com/faultline/faultline/internal/targets/clients/sqlclient"
)

// Kind is the client as test files name it.
var Kind = client.NewKind[Settings]("postgres", "The built-in client for PostgreSQL.")

// Settings are what a test file says under postgres.
type Settings struct {
	Port     spec.Port `yaml:"port,omitempty" doc:"The server's port; 5432 by default."`
	User     string    `yaml:"user,omitempty" doc:"The user; postgres by default."`
	Database string    `yaml:"database,omitempty" doc:"The database, which must exist; postgres by default."`

	sqlclient.Settings `yaml:",inline"`
}

// Traits gives the level that PostgreSQL documents: it runs read uncommitted as read
// committed, and its repeatable read is snapshot isolation.
func (s *Settings) Traits() spec.ClientTraits {
	switch s.Isolation {
	case sqlclient.ReadUncommitted, sqlclient.ReadCommitted:
		return s.TraitsAt("read-committed")
	case sqlclient.RepeatableRead:
		return s.TraitsAt("snapshot-isolation")
	}
	return s.TraitsAt("serializable")
}

// Check implements client.Settings.
func (s *Settings) Check(workload string) error { return sqlclient.Check(Kind.Name, workload) }

// Protocol implements client.Settings.
func (s *Settings) Protocol(target client.Target) (client.Protocol, error) {
	config, err := pgconn.ParseConfig("host=node sslmode=disable sslnegotiation=postgres connect_timeout=0 target_session_attrs=any")
	if err != nil {
		return nil, err
	}
	// These replace whatever the controller's PG variables and password file gave.
	config.User, config.Database = cmp.Or(s.User, "postgres"), cmp.Or(s.Database, "postgres")
	config.TLSConfig, config.Fallbacks = s.TLSConfig(), nil
	config.RuntimeParams = map[string]string{"application_name": "faultline"}
	maps.Copy(config.RuntimeParams, s.Session)
	config.LookupFunc = func(_ context.Context, host string) ([]string, error) { return []string{host}, nil }
	config.Password, err = target.Secret(s.Password)
	return sqlclient.NewProtocol(dialect{config, s.Isolation}, target, cmp.Or(s.Port, 5432), s.Settings), err
}

type dialect struct {
	config    *pgconn.Config
	isolation sqlclient.Isolation
}

func (d dialect) Statements() sqlclient.Statements {
	const insert = "INSERT INTO faultline (k, v) VALUES ($1, $2)"
	return sqlclient.Statements{
		Create: []string{
			// Set-up is not under test. If an early crash took the table, no read could show what else it took.
			"SELECT set_config('synchronous_commit', 'local', false) WHERE current_setting('synchronous_commit') = 'off'",
			"CREATE TABLE IF NOT EXISTS faultline (k text PRIMARY KEY, v text NOT NULL)",
		},
		ReadOnly: "SHOW transaction_read_only",
		Term:     "SELECT substr(pg_walfile_name(pg_current_wal_lsn()), 1, 8)", // the timeline
		Begin:    "BEGIN ISOLATION LEVEL " + d.isolation.SQL(),
		All:      "SELECT v FROM faultline",
		Get:      "SELECT v FROM faultline WHERE k = $1",
		Insert:   insert,
		Put:      insert + " ON CONFLICT (k) DO UPDATE SET v = excluded.v",
		Append:   insert + " ON CONFLICT (k) DO UPDATE SET v = faultline.v || excluded.v",
		Replace:  "UPDATE faultline SET v = $1 WHERE k = $2 AND v = $3",
		Delete:   "DELETE FROM faultline WHERE k = $1 AND v = $2",
	}
}

// Error codes, from the appendix "PostgreSQL Error Codes" of the manual.
const (
	serializationFailure = "40001"
	deadlockDetected     = "40P01"
	readOnlyTransaction  = "25006"
	inFailedTransaction  = "25P02"
	lockNotAvailable     = "55P03"
	constraintClass      = "23"
)

var errRolledBack = errors.New("the server answered COMMIT with ROLLBACK")

func codeOf(err error) string {
	if reported, ok := errors.AsType[*pgconn.PgError](err); ok {
		return reported.Code
	}
	return ""
}

func (dialect) Refuses(err error) bool {
	switch code := codeOf(err); code {
	case serializationFailure, deadlockDetected, readOnlyTransaction, inFailedTransaction, lockNotAvailable:
		return true
	default:
		return strings.HasPrefix(code, constraintClass) || errors.Is(err, errRolledBack)
	}
}

func (dialect) Demoted(err error) bool { return codeOf(err) == readOnlyTransaction }

type conn struct {
	pg *pgconn.PgConn
	// warning is the server's last one.
	warning *pgconn.Notice
}

func (d dialect) LogIn(raw net.Conn) (sqlclient.Conn, error) {
	c, config := &conn{}, d.config.Copy()
	// The driver dials again to cancel a statement that it gave up on. Cancelling a COMMIT
	// that waits for a standby would show the transaction to readers before it is safe.
	var dialled atomic.Bool
	config.DialFunc = func(context.Context, string, string) (net.Conn, error) {
		if dialled.Swap(true) {
			return nil, net.ErrClosed
		}
		return raw, nil
	}
	config.OnNotice = func(_ *pgconn.PgConn, notice *pgconn.Notice) {
		if notice.SeverityUnlocalized == "WARNING" {
			c.warning = notice
		}
	}
	var err error
	c.pg, err = pgconn.ConnectConfig(context.Background(), config)
	if reported, ok := errors.AsType[*pgconn.PgError](err); ok {
		return nil, reported // without the driver's preamble, which names a host that is none
	}
	if err != nil {
		return nil, fmt.Errorf("logging in: %w", cmp.Or(errors.Unwrap(err), err))
	}
	return c, nil
}

func (c *conn) run(statement string, values []string) *pgconn.Result {
	parameters := make([][]byte, len(values))
	for i, value := range values {
		parameters[i] = []byte(value)
	}
	return c.pg.ExecParams(context.Background(), statement, parameters, nil, nil, nil).Read()
}

func (c *conn) Query(statement string, values ...string) (sqlclient.Result, error) {
	answer := c.run(statement, values)
	result := sqlclient.Result{Matched: answer.CommandTag.RowsAffected()}
	for _, row := range answer.Rows {
		if len(row) > 0 {
			result.Column = append(result.Column, string(row[0]))
		}
	}
	return result, answer.Err
}

func (c *conn) Commit() error {
	c.warning = nil
	switch answer := c.run("COMMIT", nil); {
	case answer.Err != nil:
		return answer.Err
	case answer.CommandTag.String() == "ROLLBACK":
		return errRolledBack
	case c.warning != nil: // such as that it stopped waiting for the synchronous standby
		return errors.New("the server warned at COMMIT: " + c.warning.Message)
	}
	return nil
}

func (c *conn) Close() { _ = c.pg.Close(context.Background()) } // its goodbye fails on the closed connection
