// Package httpconn is one HTTP connection, for the clients that speak HTTP.
package httpconn

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"

	"github.com/faultline/faultline/internal/targets/clients/client"
	"github.com/faultline/faultline/internal/wire"
)

// A Conn is one connection. An http.Client would send some requests a second
// time on a new one, and the history would not show it.
type Conn struct {
	raw, conn net.Conn
	in        *bufio.Reader
	spent     bool
}

// A Reply is a whole answer.
type Reply struct {
	Status int
	Header http.Header
	Body   []byte
}

// Dial connects to an address from the target's host.
func Dial(ctx context.Context, target client.Target, address string, secure bool) (*Conn, error) {
	raw, err := target.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	c := &Conn{raw: raw, conn: raw}
	if secure {
		secured := tls.Client(raw, client.TrustingTLS())
		if err := secured.HandshakeContext(ctx); err != nil {
			raw.Close()
			return nil, err
		}
		c.conn = secured
	}
	c.in = bufio.NewReader(c.conn)
	return c, nil
}

// Exchange sends a request once, and reads its answer.
func (c *Conn) Exchange(ctx context.Context, request *http.Request) (Reply, error) {
	defer client.Interruptible(ctx, c.raw)()
	if err := request.Write(c.conn); err != nil {
		return Reply{}, err
	}
	for {
		response, err := http.ReadResponse(c.in, request)
		if err != nil {
			return Reply{}, err
		}
		body, err := io.ReadAll(io.LimitReader(response.Body, wire.MaxLineBytes+1))
		if len(body) > wire.MaxLineBytes {
			c.Close() // or closing the body would read the rest
			err = fmt.Errorf("the answer is over the limit of %d MiB", wire.MaxLineBytes>>20)
		}
		response.Body.Close()
		if c.spent = response.Close; err != nil || response.StatusCode >= http.StatusOK {
			return Reply{response.StatusCode, response.Header, body}, err
		}
	}
}

// Alive reports whether the connection can carry another request.
func (c *Conn) Alive() bool { return !c.spent && c.in.Buffered() == 0 && client.Idle(c.raw) }

// Close hangs up.
func (c *Conn) Close() { c.raw.Close() }

// Succeeded reports whether the status is 2xx.
func (r Reply) Succeeded() bool { return r.Status/100 == 2 }

func (r Reply) String() string {
	return fmt.Sprintf("HTTP %d %s", r.Status, r.Body[:min(len(r.Body), 2*client.QuotedBytes)])
}

// Origin returns the URL of the server at an address.
func Origin(address string, secure bool) url.URL {
	if secure {
		return url.URL{Scheme: "https", Host: address}
	}
	return url.URL{Scheme: "http", Host: address}
}
