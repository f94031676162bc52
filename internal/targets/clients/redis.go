package clients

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
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/wire"
	"github.com/faultline/faultline/workloads"
)

// redisRefusals begin the errors with which Redis turns a command away unexecuted.
var redisRefusals = []string{
	"ASK", "BUSY", "CLUSTERDOWN", "LOADING", "MASTERDOWN", "MISCONF", "MOVED", "NOAUTH", "NOPERM", "NOREPLICAS",
	"OOM", "READONLY", "TRYAGAIN", "WRONGTYPE",
}

// casScript's one write is its last step, so an error from it leaves the key alone.
// An empty ARGV[1] stands for a missing key.
const casScript = `if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end redis.call('SET', KEYS[1], ARGV[2]) return 1`

type redisProtocol struct {
	spec.RedisClient
	target                     Target
	password, sentinelPassword string
}

func newRedis(config spec.RedisClient, target Target) (protocol, error) {
	p := &redisProtocol{RedisClient: config, target: target}
	var err error
	if p.password, err = target.secret(config.Password); err == nil && config.Sentinel != nil {
		p.sentinelPassword, err = target.secret(config.Sentinel.Password)
	}
	return p, err
}

func (t Target) secret(secret spec.Secret) (string, error) {
	template, err := spec.Template(secret).Parse()
	if err != nil {
		return "", err
	}
	return template.Text(t.Values)
}

func (p *redisProtocol) dial(ctx context.Context, address, password string) (*respConn, error) {
	conn, err := p.target.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	c := &respConn{conn, bufio.NewReader(conn)}
	if password != "" {
		if _, err := c.demand(ctx, "AUTH", password); err != nil {
			c.close()
			return nil, err
		}
	}
	return c, nil
}

// ask sends one command on a connection of its own.
func (p *redisProtocol) ask(ctx context.Context, address, password string, command ...string) (respValue, error) {
	c, err := p.dial(ctx, address, password)
	if err != nil {
		return respValue{}, err
	}
	defer c.close()
	return c.demand(ctx, command...)
}

func (p *redisProtocol) askServer(ctx context.Context, command ...string) (respValue, error) {
	return p.ask(ctx, p.target.address(cmp.Or(p.Port, 6379)), p.password, command...)
}

func (p *redisProtocol) askSentinel(ctx context.Context, about string) (respValue, error) {
	return p.ask(ctx, p.target.address(cmp.Or(p.Sentinel.Port, 26379)), p.sentinelPassword, "SENTINEL", about, p.Sentinel.Name)
}

// open follows the Sentinel client specification: it asks for the primary on every
// new connection, and checks the role of the server that it finds.
func (p *redisProtocol) open(ctx context.Context) (session, error) {
	if p.Sentinel == nil {
		c, err := p.dial(ctx, p.target.address(cmp.Or(p.Port, 6379)), p.password)
		return redisSession{c, p}, err
	}
	primary, err := p.askSentinel(ctx, "get-master-addr-by-name")
	switch {
	case err != nil:
		return nil, fmt.Errorf("asking Sentinel: %w", err)
	case primary.null:
		return nil, fmt.Errorf("no primary named %q is known to Sentinel", p.Sentinel.Name)
	case p.target.NameAt(primary.item(0)) == "":
		return nil, fmt.Errorf("the primary that Sentinel names, %s, is not at the address of any node", quote(primary.item(0)))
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
		c.close()
		return nil, err
	}
	return redisSession{c, p}, nil
}

// probe also waits for a replica's first copy of the data, without which it cannot take over.
func (p *redisProtocol) probe(ctx context.Context) error {
	if _, err := p.askServer(ctx, "PING"); err != nil {
		return err
	}
	if role, err := p.askServer(ctx, "ROLE"); err == nil && role.item(0) == "slave" && role.item(3) != "connected" {
		return fmt.Errorf("the replica's link to its primary is in the state %q", quote(role.item(3)))
	}
	s, err := p.open(ctx)
	if err == nil {
		s.close()
	}
	return err
}

func (p *redisProtocol) leader(ctx context.Context) (string, uint64) {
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

type redisSession struct {
	*respConn
	protocol *redisProtocol
}

func (s redisSession) command(op workloads.Op) ([]string, error) {
	key, workload := "faultline:"+string(op.Key), s.protocol.target.Workload
	switch set := slices.Contains(setWorkloads, workload); {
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
		from, to, err := casPair(op)
		return []string{"EVAL", casScript, "1", key, string(from), to.String()}, err
	}
	return nil, unsupported("redis", op.F)
}

func (s redisSession) do(ctx context.Context, op workloads.Op) (wire.Answer, error) {
	command, err := s.command(op)
	if err != nil {
		return wire.Answer{}, err
	}
	reply, err := s.call(ctx, command...)
	switch code, _, _ := strings.Cut(reply.text, " "); {
	case err != nil:
		return wire.Answer{}, err
	case reply.isError() && slices.Contains(redisRefusals, code):
		return refused(reply.text), nil
	case reply.isError():
		return unsure(reply.text), nil
	case op.F == "cas" && reply.text == "0":
		return refused(casMismatch), nil
	case op.F != "read" && s.protocol.Wait > 0:
		return s.awaitReplicas(ctx, op, s.value(reply))
	}
	return ok(s.value(reply)), nil
}

func (s redisSession) value(reply respValue) history.Value {
	switch {
	case reply.null && slices.Contains(counterWorkloads, s.protocol.target.Workload):
		return history.Int(0)
	case reply.null:
		return history.Null
	case reply.kind != '*':
		return stored([]byte(reply.text))
	}
	items := make([]history.Value, len(reply.items))
	for i, item := range reply.items {
		items[i] = stored([]byte(item.text))
	}
	return history.List(items...)
}

// awaitReplicas never fails an update: the primary has it, whatever WAIT says.
func (s redisSession) awaitReplicas(ctx context.Context, op workloads.Op, result history.Value) (wire.Answer, error) {
	wanted, patience := int(s.protocol.Wait), max(op.Timeout/2, 10*time.Millisecond)
	reply, err := s.call(ctx, "WAIT", strconv.Itoa(wanted), strconv.FormatInt(patience.Milliseconds(), 10))
	switch have, _ := strconv.Atoi(reply.text); {
	case err != nil:
		return wire.Answer{}, err
	case reply.isError():
		return unsure("WAIT: " + reply.text), nil
	case have < wanted:
		return unsure(fmt.Sprintf("only %d of %d replicas acknowledged", have, wanted)), nil
	}
	return ok(result), nil
}
