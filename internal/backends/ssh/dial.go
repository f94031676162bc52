package ssh

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/faultline/faultline/internal/backends/tunnel"
	"github.com/faultline/faultline/internal/spec"
)

// loginTimeout is sshd's own default, and leaves time to type a passphrase.
const loginTimeout = 2 * time.Minute

// A dialer logs in to hosts. Those behind one jump host share its connection,
// since sshd drops logins when more than ten are under way.
type dialer struct {
	*resolver

	mu      sync.Mutex
	jumps   map[string]func() (*ssh.Client, error)
	clients []*ssh.Client
}

func newDialer(settings *spec.SSH, say func(string)) (*dialer, error) {
	if settings == nil || len(settings.Hosts) == 0 {
		return nil, spec.Errorf("on", "the ssh backend needs hosts; give --hosts a,b,c, or ssh.hosts in the test file")
	}
	r, err := newResolver(*settings, say)
	return &dialer{resolver: r, jumps: map[string]func() (*ssh.Client, error){}}, err
}

func (d *dialer) close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, client := range d.clients { // jump hosts first: closing through one that is cut off would wait
		client.Close()
	}
}

func (d *dialer) login(ctx context.Context, t *target) (*ssh.Client, error) {
	keys, err := gatherKeys(t)
	if err != nil {
		return nil, spec.Blame("ssh.keys", err)
	}
	defer keys.close()
	config := &ssh.ClientConfig{User: t.user, Auth: []ssh.AuthMethod{ssh.PublicKeys(keys.signers...)}}
	if d.settings.SkipHostKeyCheck {
		config.HostKeyCallback = ssh.InsecureIgnoreHostKey()
	} else if err := checkHostKey(t, config); err != nil {
		return nil, err
	}
	conn, err := d.reach(ctx, t)
	if err != nil {
		return nil, err
	}
	client, err := shakeHands(ctx, conn, t, config)
	if err != nil && strings.Contains(err.Error(), "unable to authenticate") {
		if len(keys.offered) == 0 {
			return nil, errors.New("there is no key to log in with; use ssh-add, or name one as ssh.keys in the test file")
		}
		return nil, fmt.Errorf("it lets %s in by none of these keys: %s", t.user, strings.Join(keys.offered, ", "))
	} else if err != nil && strings.Contains(err.Error(), "Too many authentication failures") {
		return nil, errors.New("it hung up after too many wrong keys; name the right one as ssh.keys, or as IdentityFile in ~/.ssh/config")
	} else if err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.clients = append(d.clients, client)
	return client, nil
}

// shakeHands keeps its own time, as the library's Timeout covers only connecting.
func shakeHands(ctx context.Context, conn net.Conn, t *target, config *ssh.ClientConfig) (*ssh.Client, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	timer := time.AfterFunc(t.timeout, func() { cancel(fmt.Errorf("%s did not answer in time", t.address())) })
	defer timer.Stop()
	check := config.HostKeyCallback
	var once sync.Once // the check is repeated whenever the connection changes its keys
	config.HostKeyCallback = func(name string, remote net.Addr, key ssh.PublicKey) error {
		once.Do(func() { timer.Reset(loginTimeout) })
		return check(name, remote, key)
	}
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	c, channels, requests, err := ssh.NewClientConn(conn, t.address(), config)
	switch {
	case !stop():
		return nil, context.Cause(ctx)
	case err != nil:
		return nil, errors.New(strings.TrimPrefix(err.Error(), "ssh: handshake failed: "))
	}
	return ssh.NewClient(c, channels, requests), nil
}

func (d *dialer) reach(ctx context.Context, t *target) (net.Conn, error) {
	if t.proxy != "" {
		return tunnel.Open(t.proxy)
	}
	dial := new(net.Dialer).DialContext
	if t.jump != nil {
		jump, err := d.jumpHost(ctx, t.jump)
		if err != nil {
			return nil, fmt.Errorf("jump host %s: %w", t.jump.name, err)
		}
		dial = jump.DialContext
	}
	ctx, cancel := context.WithTimeout(ctx, t.timeout)
	defer cancel()
	conn, err := dial(ctx, "tcp", t.address())
	if err != nil {
		return nil, fmt.Errorf("cannot connect to %s: %w", t.address(), err)
	}
	return conn, nil
}

func (d *dialer) jumpHost(ctx context.Context, t *target) (*ssh.Client, error) {
	var route []string
	for hop := t; hop != nil; hop = hop.jump {
		route = slices.Insert(route, 0, hop.name)
	}
	key := strings.Join(route, ",")
	d.mu.Lock()
	if d.jumps[key] == nil {
		d.jumps[key] = sync.OnceValues(func() (*ssh.Client, error) { return d.login(ctx, t) })
	}
	login := d.jumps[key]
	d.mu.Unlock()
	return login()
}
