package clock

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/nemesis/aim"
	"github.com/faultline/faultline/internal/nemesis/tracer"
)

// An order is a line of JSON on the tracer's standard input. One without an aim says that the clock has changed.
type order struct{ Aim *aim.Request }

// serve is the tracer. It follows each launcher that calls, until standard input closes.
func serve(socket, pagePath string) error {
	image, err := ownVDSO()
	if err != nil {
		return err
	}
	patch, err := planPatch(image)
	if err != nil {
		return err
	}
	page, err := openPage(pagePath)
	if err != nil {
		return err
	}
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: socket})
	if err != nil {
		return err
	}
	loop, err := tracer.Start()
	if err != nil {
		return err
	}
	deadlines := &translator{loop: loop, page: page, calls: timedCalls(), waiting: map[int]wait{}}
	loop.Do(func() {
		loop.Observe(&patcher{patch: patch, pagePath: pagePath, starting: map[int]start{}})
		loop.Observe(deadlines)
	})
	fmt.Println(tracerReady)
	ended := make(chan error, 2)
	go func() { ended <- obey(loop, deadlines) }()
	go func() {
		for {
			conn, err := listener.AcceptUnix()
			if err != nil {
				ended <- err
				return
			}
			adopt(loop, conn)
		}
	}()
	return <-ended
}

func obey(loop *tracer.Loop, deadlines *translator) error {
	for orders := json.NewDecoder(os.Stdin); ; {
		var o order
		switch err := orders.Decode(&o); {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case o.Aim == nil:
			loop.Do(deadlines.clockChanged)
		default:
			go func() { fmt.Println(tracerAimed + aim.Await(loop, *o.Aim).Encode()) }()
		}
	}
}

func adopt(loop *tracer.Loop, conn *net.UnixConn) {
	defer conn.Close()
	pid, err := caller(conn)
	if err == nil {
		loop.Do(func() { err = loop.Attach(pid) })
	}
	if err != nil {
		fmt.Fprintf(conn, "%v (ptrace must be allowed: kernel.yama.ptrace_scope 0 or 1, and no debugger attached)", err)
		return
	}
	fmt.Fprint(conn, tracerReady)
}

// caller returns the id of the process at the other end, if it is this user's or was
// started by the Skew's own process, which may run a node as another user.
func caller(conn *net.UnixConn) (int, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	var peer *unix.Ucred
	controlErr := raw.Control(func(fd uintptr) { peer, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	if err := errors.Join(controlErr, err); err != nil {
		return 0, err
	}
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", peer.Pid))
	if parent, _ := numberAfter(string(status), "\nPPid:"); int(peer.Uid) != os.Geteuid() && parent != os.Getppid() {
		return 0, errors.New("it belongs to another user")
	}
	return int(peer.Pid), nil
}

// complain tells the Skew that a process does not obey its clock.
func complain(stop *tracer.Stop, err error) {
	if !stop.Killed() {
		program, _ := os.Readlink(fmt.Sprintf("/proc/%d/exe", stop.Thread))
		fmt.Printf("cannot skew the clock of %q: %v\n", program, err)
	}
}
