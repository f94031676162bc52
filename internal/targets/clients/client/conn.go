package client

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"time"
)

// Interruptible makes reads and writes on conn end with ctx, until the result is called.
func Interruptible(ctx context.Context, conn net.Conn) (stop func() bool) {
	return context.AfterFunc(ctx, func() { conn.Close() })
}

// Idle reports whether a connection is open and has nothing to read. An agent's
// connection yields what has already come, even past its deadline.
func Idle(conn net.Conn) bool {
	if conn.SetReadDeadline(time.Now()) != nil {
		return false
	}
	_, err := conn.Read(make([]byte, 1))
	timeout, isNetError := errors.AsType[net.Error](err)
	return isNetError && timeout.Timeout() && conn.SetReadDeadline(time.Time{}) == nil
}

// TrustingTLS accepts any certificate. The server is the test's own, at an address
// that no certificate could have foreseen.
func TrustingTLS() *tls.Config { return &tls.Config{InsecureSkipVerify: true} }
