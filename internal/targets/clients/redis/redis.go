// Package redis is the client for Redis and Sentinel.
package redis

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"net"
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
	"ASK", "BUSY", "CLUSTERDOWN", "LOADING", "MASTERDOWN", "MISCONF", "MOVED", "NOAUTH", "NOPERM", "NOREPLICAS",
	"OOM", "READONLY", "TRYAGAIN", "WRONGTYPE",
}

// casScript's one write is its last step, so an error from it leaves the key alone.
// An empty ARGV[1] stands for a missing key.
const casScript = `if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end redis.call('SET', KEYS[1], ARGV[2]) return 1`

type protocol struct {
	*Settings
	target                     client.Target
	password, sentinelPassword string
}

// Protocol implements client.Settings.
func (s *Settings) Protocol(target client.Target) (client.Protocol, error) {
	p := &protocol{Settings: s, target: target}
	var err error
	if p.password, err = target.Secret(s.Password); err == nil && s.Sentinel != nil {
		p.sentinelPassword, err = target.Secret(s.Sentinel.Password)
	}
	return p, err
}

func (p *protocol) dial(ctx context.Context, address, password string) (*respConn, error) {
	conn, err := p.target.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	c := &respConn{conn, bufio.NewReader(conn)}
	if password != "" {
		if _, err := c.demand(ctx, "AUTH", password); err != nil {
			c.Close()
			return nil, err
		}
	}
	return c, nil
}

// ask sends one command on a connection of its own.
func (p *protocol) ask(ctx context.Context, address, password string, command ...string) (respValue, error) {
	c, err := p.dial(ctx, address, password)
	if err != nil {
		return respValue{}, err
	}
	defer c.Close()
	return c.demand(ctx, command...)
}

func (p *protocol) askServer(ctx context.Context, command ...string) (respValue, error) {
	return p.ask(ctx, p.target.Address(cmp.Or(p.Port, 6379)), p.password, command...)
}

func (p *protocol) askSentinel(ctx context.Context, about string) (respValue, error) {
	return p.ask(ctx, p.target.Address(cmp.Or(p.Sentinel.Port, 26379)), p.sentinelPassword, "SENTINEL", about, p.Sentinel.Name)
}

// Open follows the Sentinel client specification: it asks for the primary on every
// new connection, and checks the role of the server that it finds.
func (p *protocol) Open(ctx context.Context) (client.Session, error) {
	if p.Sentinel == nil {
		c, err := p.dial(ctx, p.target.Address(cmp.Or(p.Port, 6379)), p.password)
		return session{c, p}, err
	}
	primary, err := p.askSentinel(ctx, "get-master-addr-by-name")
	switch {
	case err != nil:
		return nil, fmt.Errorf("asking Sentinel: %w", err)
	case primary.null:
		return nil, fmt.Errorf("no primary named %q is known to Sentinel", p.Sentinel.Name)
	case p.target.NameAt(primary.item(0)) == "":
		return nil, fmt.Errorf("the primary that Sentinel names, %s, is not at the address of any node", client.Quote(primary.item(0)))
	}
	c, err := p.dial(ctx, net.JoinHostPort(primary.item(0), primary.item(1)), p.password)
	if err != nil {
		return nil, err
	}
	role, err := c.demand(ctx, "ROLE")
	if err == nil && role.item(0) != "master" {
		err = fmt.Errorf("the primary that Sentinel names, %s, is a replica", p.target.NameAt(primary.item(0)))
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return session{c, p}, nil
}

// Probe also waits for a replica's first copy of the data, without which it cannot take over.
func (p *protocol) Probe(ctx context.Context) error {
	if _, err := p.askServer(ctx, "PING"); err != nil {
		return err
	}
	if role, err := p.askServer(ctx, "ROLE"); err == nil && role.item(0) == "slave" && role.item(3) != "connected" {
		return fmt.Errorf("the replica's link to its primary is in the state %q", client.Quote(role.item(3)))
	}
	s, err := p.Open(ctx)
	if err == nil {
		s.Close()
	}
	return err
}

func (p *protocol) Leader(ctx context.Context) (string, uint64) {
	if p.Sentinel == nil {
		switch role, _ := p.askServer(ctx, "ROLE"); role.item(0) {
		case "master":
			return p.target.Values.Self.Name, 0
		case "slave":
			return p.target.NameAt(role.item(1)), 0
		}
		return "", 0
	}
	state, _ := p.askSentinel(ctx, "master")
	fields := map[string]string{}
	for i := 0; i < len(state.items); i += 2 {
		fields[state.item(i)] = state.item(i + 1)
	}
	epoch, _ := strconv.ParseUint(fields["config-epoch"], 10, 64)
	return p.target.NameAt(fields["ip"]), epoch
}

type session struct {
	*respConn
	protocol *protocol
}

func (s session) command(op workloads.Op) ([]string, error) {
	key, workload := "faultline:"+string(op.Key), s.protocol.target.Workload
	switch set := slices.Contains(client.SetWorkloads, workload); {
	case op.F == "read" && set:
		return []string{"SMEMBERS", key}, nil
	case op.F == "add" && set:
		return []string{"SADD", key, op.Value.String()}, nil
	case op.F == "read":
		return []string{"GET", key}, nil
	case op.F == "write":
		return []string{"SET", key, op.Value.String()}, nil
	case op.F == "add":
		return []string{"INCRBY", key, op.Value.String()}, nil
	case op.F == "generate":
		return []string{"INCR", key}, nil
	case op.F == "cas":
		from, to, err := client.CASPair(op)
		return []string{"EVAL", casScript, "1", key, string(from), to.String()}, err
	}
	return nil, client.Unsupported("redis", op.F)
}

func (s session) Do(ctx context.Context, op workloads.Op) (wire.Answer, error) {
	command, err := s.command(op)
	if err != nil {
		return wire.Answer{}, err
	}
	reply, err := s.call(ctx, command...)
	switch code, _, _ := strings.Cut(reply.text, " "); {
	case err != nil:
		return wire.Answer{}, err
	case reply.isError() && slices.Contains(refusals, code):
		return client.Refused(reply.text), nil
	case reply.isError():
		return client.Unsure(reply.text), nil
	case op.F == "cas" && reply.text == "0":
		return client.Refused(client.CASMismatch), nil
	case op.F != "read" && s.protocol.Wait > 0:
		return s.awaitReplicas(ctx, op, s.value(reply))
	}
	return client.OK(s.value(reply)), nil
}

func (s session) value(reply respValue) history.Value {
	switch {
	case reply.null && slices.Contains(client.CounterWorkloads, s.protocol.target.Workload):
		return history.Int(0)
	case reply.null:
		return history.Null
	case reply.kind != '*':
		return client.Stored([]byte(reply.text))
	}
	items := make([]history.Value, len(reply.items))
	for i, item := range reply.items {
		items[i] = client.Stored([]byte(item.text))
	}
	return history.List(items...)
}

// awaitReplicas never fails an update: the primary has it, whatever WAIT says.
func (s session) awaitReplicas(ctx context.Context, op workloads.Op, result history.Value) (wire.Answer, error) {
	wanted, patience := int(s.protocol.Wait), max(op.Timeout/2, 10*time.Millisecond)
	reply, err := s.call(ctx, "WAIT", strconv.Itoa(wanted), strconv.FormatInt(patience.Milliseconds(), 10))
	switch have, _ := strconv.Atoi(reply.text); {
	case err != nil:
		return wire.Answer{}, err
	case reply.isError():
		return client.Unsure("WAIT: " + reply.text), nil
	case have < wanted:
		return client.Unsure(fmt.Sprintf("only %d of %d replicas acknowledged", have, wanted)), nil
	}
	return client.OK(result), nil
}
