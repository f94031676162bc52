// Package mysql is the client for MySQL and MariaDB, with or without Galera.
package mysql

import (
	"cmp"
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"

	gomysql "github.com/go-sql-driver/mysql"

	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/targets/clients/client"
	"github.com/faultline/faultline/internal/targets/clients/sqlclient"
)

// Kind is the client as test files name it.
var Kind = client.NewKind[Settings]("mysql", "The built-in client for MySQL and MariaDB.")

// Settings are what a test file says under mysql.
type Settings struct {
	Port     spec.Port `yaml:"port,omitempty" doc:"The server's port; 3306 by default."`
	User     string    `yaml:"user,omitempty" doc:"The user; root by default."`
	Database string    `yaml:"database,omitempty" doc:"The database, which is made if it is missing; faultline by default."`

	sqlclient.Settings `yaml:",inline"`
}

// Traits gives the level that InnoDB documents. At repeatable read, writes act on the
// latest version and not on the snapshot, which leaves only read committed.
func (s *Settings) Traits() spec.ClientTraits {
	switch s.Isolation {
	case sqlclient.ReadUncommitted, sqlclient.ReadCommitted:
		return s.TraitsAt(string(s.Isolation))
	case sqlclient.RepeatableRead:
		if on, _ := params.ParseBool(s.Session["innodb_snapshot_isolation"]); on {
			return s.TraitsAt("snapshot-isolation")
		}
		return s.TraitsAt("read-committed")
	}
	return s.TraitsAt("serializable")
}

// Check implements client.Settings.
func (s *Settings) Check(workload string) error { return sqlclient.Check(Kind.Name, workload) }

// Protocol implements client.Settings.
func (s *Settings) Protocol(target client.Target) (client.Protocol, error) {
	password, err := target.Secret(s.Password)
	return sqlclient.NewProtocol(dialect{s, password}, target, cmp.Or(s.Port, 3306), s.Settings), err
}

type dialect struct {
	*Settings
	password string
}

func (d dialect) Statements() sqlclient.Statements {
	database := "`" + strings.ReplaceAll(cmp.Or(d.Database, "faultline"), "`", "``") + "`"
	table := database + ".faultline"
	insert := "INSERT INTO " + table + " (k, v) VALUES (?, ?)"
	return sqlclient.Statements{
		Create: []string{
			"CREATE DATABASE IF NOT EXISTS " + database,
			"CREATE TABLE IF NOT EXISTS " + table + " (k VARBINARY(255) PRIMARY KEY, v MEDIUMBLOB NOT NULL)",
		},
		ReadOnly: "SELECT @@global.read_only",
		Begin:    "START TRANSACTION",
		All:      "SELECT v FROM " + table,
		Get:      "SELECT v FROM " + table + " WHERE k = ?",
		Insert:   insert,
		Put:      insert + " ON DUPLICATE KEY UPDATE v = VALUES(v)",
		Append:   insert + " ON DUPLICATE KEY UPDATE v = CONCAT(v, VALUES(v))",
		Replace:  "UPDATE " + table + " SET v = ? WHERE k = ? AND v = ?",
		Delete:   "DELETE FROM " + table + " WHERE k = ? AND v = ?",
	}
}

// Error numbers, from the servers' error references.
const (
	recordChanged   = 1020
	duplicateKey    = 1062
	lockWaitTimeout = 1205
	deadlock        = 1213 // also Galera's failed certification
	optionPrevents  = 1290 // as --read-only does
	readOnlySession = 1792
	readOnlyMode    = 1836
)

func isOneOf(err error, numbers ...uint16) bool {
	reported, ok := errors.AsType[*gomysql.MySQLError](err)
	return ok && slices.Contains(numbers, reported.Number)
}

func (dialect) Refuses(err error) bool {
	return isOneOf(err, recordChanged, duplicateKey, lockWaitTimeout, deadlock, optionPrevents)
}

func (dialect) Demoted(err error) bool {
	return isOneOf(err, optionPrevents, readOnlySession, readOnlyMode)
}

// A conn uses the driver directly, as package database/sql would retry on another connection.
type conn struct {
	driver   driver.Conn
	prepared map[string]driver.Stmt
}

func (d dialect) LogIn(raw net.Conn) (sqlclient.Conn, error) {
	config := gomysql.NewConfig()
	config.User, config.Passwd, config.TLS = cmp.Or(d.User, "root"), d.password, d.TLSConfig()
	config.ClientFoundRows, config.Logger = true, &gomysql.NopLogger{}
	config.DialFunc = func(context.Context, string, string) (net.Conn, error) { return raw, nil }
	connector, err := gomysql.NewConnector(config)
	if err != nil {
		return nil, err
	}
	c := &conn{prepared: map[string]driver.Stmt{}}
	if c.driver, err = connector.Connect(context.Background()); err != nil {
		return nil, err
	}
	if err := c.configure(d.Settings); err != nil {
		raw.Close()
		c.Close()
		return nil, err
	}
	return c, nil
}

func (c *conn) configure(settings *Settings) error {
	for _, name := range slices.Sorted(maps.Keys(settings.Session)) {
		var value driver.Value = settings.Session[name]
		if number, err := strconv.ParseInt(settings.Session[name], 10, 64); err == nil {
			value = number // a numeric variable refuses a string
		}
		if _, err := c.update("SET SESSION "+name+" = ?", []driver.NamedValue{{Ordinal: 1, Value: value}}); err != nil {
			return fmt.Errorf("setting %s: %w", name, err)
		}
	}
	_, err := c.update("SET SESSION TRANSACTION ISOLATION LEVEL "+settings.Isolation.SQL(), nil)
	return err
}

func (c *conn) prepare(statement string) (prepared driver.Stmt, err error) {
	if prepared = c.prepared[statement]; prepared == nil {
		if prepared, err = c.driver.Prepare(statement); err == nil {
			c.prepared[statement] = prepared
		}
	}
	return prepared, err
}

func (c *conn) Query(statement string, values ...string) (sqlclient.Result, error) {
	parameters := make([]driver.NamedValue, len(values))
	for i, value := range values {
		parameters[i] = driver.NamedValue{Ordinal: i + 1, Value: value}
	}
	if strings.HasPrefix(statement, "SELECT") {
		column, err := c.read(statement, parameters)
		return sqlclient.Result{Column: column}, err
	}
	matched, err := c.update(statement, parameters)
	return sqlclient.Result{Matched: matched}, err
}

func (c *conn) update(statement string, parameters []driver.NamedValue) (matched int64, err error) {
	var result driver.Result
	var prepared driver.Stmt
	if len(parameters) == 0 { // not every such statement can be prepared
		result, err = c.driver.(driver.ExecerContext).ExecContext(context.Background(), statement, nil)
	} else if prepared, err = c.prepare(statement); err == nil {
		result, err = prepared.(driver.StmtExecContext).ExecContext(context.Background(), parameters)
	}
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

func (c *conn) read(statement string, parameters []driver.NamedValue) (column []string, err error) {
	prepared, err := c.prepare(statement)
	if err != nil {
		return nil, err
	}
	rows, err := prepared.(driver.StmtQueryContext).QueryContext(context.Background(), parameters)
	if err != nil {
		return nil, err
	}
	for row := make([]driver.Value, 1); ; {
		switch err := rows.Next(row); {
		case errors.Is(err, io.EOF):
			return column, rows.Close()
		case err != nil:
			rows.Close()
			return nil, err
		}
		if text, isText := row[0].([]byte); isText {
			row[0] = string(text)
		}
		column = append(column, fmt.Sprint(row[0]))
	}
}

func (c *conn) Commit() error {
	_, err := c.update("COMMIT", nil)
	return err
}

func (c *conn) Close() { c.driver.Close() }
