package clock

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// The names, in place of the program's, under which this binary plays a part.
const (
	tracerName   = "faultline-clock-tracer"
	launcherName = "faultline-clock-launcher"
	witnessName  = "faultline-clock-witness"
)

// The lines by which the tracer says that all is well. Any other is a problem.
const (
	tracerReady = "ready"
	tracerDone  = "done"
)

// The parts start here and not in main, because only initialization is sure to
// run on the main thread, which is the one that the tracer takes hold of.
func init() {
	switch args := os.Args; {
	case len(args) == 3 && args[0] == tracerName:
		if err := serve(args[1], args[2]); err != nil {
			fmt.Println(err)
			os.Exit(1)
		}
		fmt.Println(tracerDone)
	case len(args) > 4 && args[0] == launcherName:
		fmt.Fprintln(os.Stderr, "faultline:", launch(args[1], args[2], args[3], args[4:]))
		os.Exit(127)
	case len(args) == 1 && args[0] == witnessName:
		fmt.Println(time.Now().Unix())
	default:
		return
	}
	syscall.Exit(0)
}

// launch has the tracer take hold of this process, then becomes the program.
func launch(socket, tracer, path string, args []string) error {
	if pid, err := strconv.Atoi(tracer); err == nil {
		_ = unix.Prctl(unix.PR_SET_PTRACER, uintptr(pid), 0, 0, 0) // fails where Yama is absent
	}
	conn, err := net.Dial("unix", socket)
	if err != nil {
		return fmt.Errorf("cannot reach the clock's tracer: %w", err)
	}
	answer, _ := io.ReadAll(conn)
	if string(answer) != tracerReady {
		return errors.New("cannot trace the program: " + string(answer))
	}
	return fmt.Errorf("cannot run %s: %w", path, syscall.Exec(path, args, os.Environ()))
}

// serve traces each launcher that calls, until standard input closes.
func serve(socket, pagePath string) error {
	image, err := ownVDSO()
	if err != nil {
		return err
	}
	patch, err := planPatch(image)
	if err != nil {
		return err
	}
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: socket})
	if err != nil {
		return err
	}
	fmt.Println(tracerReady)
	ended := make(chan error, 2)
	go func() {
		_, err := io.Copy(io.Discard, os.Stdin)
		ended <- err
	}()
	go func() {
		for {
			conn, err := listener.AcceptUnix()
			if err != nil {
				ended <- err
				return
			}
			t := &tracer{patch: patch, pagePath: pagePath, starting: map[int]start{}}
			go t.adopt(conn)
		}
	}()
	return <-ended
}

// caller returns the id of the process at the other end, if it is this user's.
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
	if int(peer.Uid) != os.Geteuid() {
		return 0, errors.New("it belongs to another user")
	}
	return int(peer.Pid), nil
}
