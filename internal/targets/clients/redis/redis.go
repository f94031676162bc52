// Package redis is the client for Redis and Sentinel.
package redis

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"net"
	"strconv"
	"sync/atomic"

	"github.com/faultline/faultline/internal/targets/clients/client"
)

type protocol struct {
	*Settings
	target                     client.Target
	password, sentinelPassword string
	// prepared is set once the bank's accounts are there. Opening them again would hide their loss.
	prepared atomic.Bool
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
		return &session{respConn: c, protocol: p}, err
	}
	primary, err := p.askSentinel(ctx, "get-master-addr-by-name")
	node, known := p.target.Node(primary.item(0))
	switch {
	case err != nil:
		return nil, fmt.Errorf("asking Sentinel: %w", err)
	case primary.null:
		return nil, fmt.Errorf("no primary named %q is known to Sentinel", p.Sentinel.Name)
	case !known:
		return nil, fmt.Errorf("the primary that Sentinel names, %s, is not at the address of any node", client.Quote(primary.item(0)))
	}
	c, err := p.dial(ctx, net.JoinHostPort(node.Address, primary.item(1)), p.password)
	if err != nil {
		return nil, err
	}
	role, err := c.demand(ctx, "ROLE")
	if err == nil && role.item(0) != "master" {
		err = fmt.Errorf("the primary that Sentinel names, %s, is a replica", node.Name)
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return &session{respConn: c, protocol: p}, nil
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
	if err != nil {
		return err
	}
	defer s.Close()
	if p.target.Runs(client.BankWorkloads) && !p.prepared.Load() {
		err = s.(*session).openAccounts(ctx)
		p.prepared.Store(err == nil)
	}
	return err
}

func (p *protocol) Leader(ctx context.Context) (string, uint64) {
	if p.Sentinel == nil {
		switch role, _ := p.askServer(ctx, "ROLE"); role.item(0) {
		case "master":
			return p.target.Values.Self.Name, 0
		case "slave":
			primary, _ := p.target.Node(role.item(1))
			return primary.Name, 0
		}
		return "", 0
	}
	state, _ := p.askSentinel(ctx, "master")
	fields := map[string]string{}
	for i := 0; i < len(state.items); i += 2 {
		fields[state.item(i)] = state.item(i + 1)
	}
	epoch, _ := strconv.ParseUint(fields["config-epoch"], 10, 64)
	primary, _ := p.target.Node(fields["ip"])
	return primary.Name, epoch
}
