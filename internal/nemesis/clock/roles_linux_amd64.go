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

// The lines that the tracer prints. Any other is a problem.
const (
	tracerReady = "ready"
	tracerDone  = "done"
	tracerAimed = "aimed " // an aim.Result follows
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
	if err := installFilter(); err != nil {
		return fmt.Errorf("cannot watch the program's deadlines: %w", err)
	}
	return fmt.Errorf("cannot run %s: %w", path, syscall.Exec(path, args, os.Environ()))
}
