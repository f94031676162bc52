package redis

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"

	"github.com/faultline/faultline/internal/targets/clients/client"
	"github.com/faultline/faultline/internal/wire"
)

const maxReplyDepth = 8

// A respConn is one connection in RESP2, the protocol that Redis speaks by default.
type respConn struct {
	conn net.Conn
	in   *bufio.Reader
}

// A respValue is a reply. Its kind is the protocol's first byte.
type respValue struct {
	kind  byte
	null  bool
	text  string
	items []respValue
}

func (v respValue) isError() bool { return v.kind == '-' }

// item returns the text at a place in an array, or "".
func (v respValue) item(i int) string {
	if i >= len(v.items) {
		return ""
	}
	return v.items[i].text
}

func (c *respConn) call(ctx context.Context, command ...string) (respValue, error) {
	defer client.Interruptible(ctx, c.conn)()
	request := fmt.Appendf(nil, "*%d\r\n", len(command))
	for _, word := range command {
		request = fmt.Appendf(request, "$%d\r\n%s\r\n", len(word), word)
	}
	if _, err := c.conn.Write(request); err != nil {
		return respValue{}, err
	}
	return c.read(0)
}

// demand is call for a command whose error reply is an error.
func (c *respConn) demand(ctx context.Context, command ...string) (respValue, error) {
	reply, err := c.call(ctx, command...)
	if err == nil && reply.isError() {
		err = errors.New(client.Quote(reply.text))
	}
	return reply, err
}

func (c *respConn) read(depth int) (respValue, error) {
	line, err := c.in.ReadSlice('\n')
	if err != nil {
		return respValue{}, err
	}
	v := respValue{kind: line[0], text: strings.TrimRight(string(line[1:]), "\r\n")}
	size, sizeErr := strconv.Atoi(v.text)
	switch {
	case v.kind == '+' || v.kind == '-' || v.kind == ':':
	case v.kind != '$' && v.kind != '*' || sizeErr != nil || size > wire.MaxLineBytes || depth > maxReplyDepth:
		return v, fmt.Errorf("the answer is not in Redis's protocol: %q", client.Quote(string(line)))
	case size < 0:
		v.null, v.text = true, ""
	case v.kind == '$':
		data := make([]byte, size+len("\r\n"))
		_, err = io.ReadFull(c.in, data)
		v.text = string(data[:size])
	default:
		for ; size > 0 && err == nil; size-- {
			var item respValue
			item, err = c.read(depth + 1)
			v.items = append(v.items, item)
		}
	}
	return v, err
}

func (c *respConn) Alive() bool { return c.in.Buffered() == 0 && client.Idle(c.conn) }

func (c *respConn) Close() { c.conn.Close() }
