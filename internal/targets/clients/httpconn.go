package clients

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"

	"github.com/faultline/faultline/internal/wire"
)

// An httpConn is one connection. An http.Client would send some requests a second
// time on a new one, and the history would not show it.
type httpConn struct {
	raw, conn net.Conn
	in        *bufio.Reader
	spent     bool
}

type httpReply struct {
	status int
	header http.Header
	body   []byte
}

func dialHTTP(ctx context.Context, target Target, address string, secure bool) (*httpConn, error) {
	raw, err := target.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	c := &httpConn{raw: raw, conn: raw}
	if secure {
		// The server is the test's own, at an address that no certificate could have foreseen.
		secured := tls.Client(raw, &tls.Config{InsecureSkipVerify: true})
		if err := secured.HandshakeContext(ctx); err != nil {
			raw.Close()
			return nil, err
		}
		c.conn = secured
	}
	c.in = bufio.NewReader(c.conn)
	return c, nil
}

func (c *httpConn) exchange(ctx context.Context, request *http.Request) (httpReply, error) {
	defer interruptible(ctx, c.raw)()
	if err := request.Write(c.conn); err != nil {
		return httpReply{}, err
	}
	for {
		response, err := http.ReadResponse(c.in, request)
		if err != nil {
			return httpReply{}, err
		}
		body, err := io.ReadAll(io.LimitReader(response.Body, wire.MaxLineBytes+1))
		if len(body) > wire.MaxLineBytes {
			c.close() // or closing the body would read the rest
			err = fmt.Errorf("the answer is over the limit of %d MiB", wire.MaxLineBytes>>20)
		}
		response.Body.Close()
		if c.spent = response.Close; err != nil || response.StatusCode >= http.StatusOK {
			return httpReply{response.StatusCode, response.Header, body}, err
		}
	}
}

func (c *httpConn) alive() bool { return !c.spent && c.in.Buffered() == 0 && idle(c.raw) }

func (c *httpConn) close() { c.raw.Close() }

func (r httpReply) succeeded() bool { return r.status/100 == 2 }

func (r httpReply) String() string {
	return fmt.Sprintf("HTTP %d %s", r.status, r.body[:min(len(r.body), 2*quotedBytes)])
}
