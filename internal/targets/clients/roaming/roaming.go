// Package roaming gives a program on the controller a network in which every node's
// address and name lead to that node, on any TCP port. A driver that discovers peers or
// follows a primary then works as it would beside the real cluster.
//
// The program runs in a network namespace of its own, under a parent process called the
// gateway. Every address there is local, and the gateway sees each SYN before the kernel
// answers it. Suppose the program connects to 10.77.0.2:5432. The gateway holds the SYN,
// and asks the controller to dial that address from the node's own host. If that works,
// it listens on the address, lets the SYN go, and joins the two connections. If not, it
// lets the SYN go with nobody listening, and the program sees "connection refused".
//
// A proxy that accepted first and dialled later would be simpler, but drivers such as
// libpq try their next host only when the connection itself fails.
package roaming

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"

	"github.com/hashicorp/yamux"

	"github.com/faultline/faultline/internal/backends/agent"
)

// GatewayCommand is the argument with which faultline is a gateway. The nodes' lines
// for /etc/hosts follow it, and then the program with its arguments.
const GatewayCommand = "client-gateway"

// Dialer connects to an address on behalf of the program.
type Dialer func(ctx context.Context, address string) (net.Conn, error)

// The gateway opens one stream to the controller for each connection, and writes the
// address and a newline. The controller writes the byte connected, or closes the stream.
const connected = '+'

func muxConfig() *yamux.Config {
	config := yamux.DefaultConfig()
	config.EnableKeepAlive, config.LogOutput = false, io.Discard
	return config
}

// serveDials is the controller's end of the link to a gateway. It returns when the gateway has gone.
func serveDials(link net.Conn, dial Dialer) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	defer link.Close()
	session, err := yamux.Server(link, muxConfig())
	for err == nil {
		var stream net.Conn
		if stream, err = session.Accept(); err == nil {
			go serveDial(ctx, stream, dial)
		}
	}
}

func serveDial(ctx context.Context, stream net.Conn, dial Dialer) {
	defer stream.Close()
	address, err := bufio.NewReader(stream).ReadString('\n') // nothing follows it until the answer
	if err != nil {
		return
	}
	far, err := dial(ctx, strings.TrimSpace(address))
	if err != nil {
		return
	}
	_, _ = stream.Write([]byte{connected}) // a failure ends the splice too
	agent.Splice(stream, far)
}

// askToDial is the gateway's half of serveDial.
func askToDial(session *yamux.Session, address netip.AddrPort) (net.Conn, error) {
	stream, err := session.Open()
	if err != nil {
		return nil, err
	}
	if _, err = fmt.Fprintln(stream, address); err == nil {
		_, err = io.ReadFull(stream, make([]byte, 1))
	}
	if err != nil {
		stream.Close()
		return nil, err
	}
	return stream, nil
}
