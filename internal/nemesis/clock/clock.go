// Package clock skews the wall clock that unmodified programs read, and never
// the machine's own.
//
// Programs read the time through the vDSO, a small library that the kernel maps
// into each process. A tracer follows a node's processes and, at every exec, points
// the vDSO's time functions at a stub. The stub adds an offset from a page that
// it shares with the Skew, so the offset can change at any moment.
//
// Programs also hand times to the kernel, as deadlines, and the kernel knows only the
// true clock. A seccomp filter stops those calls, and the tracer translates the deadline.
// At +3 s, a thread reads 10:00:03 and asks to wait until 10:00:04; the kernel is given
// 10:00:01. If the clock changes meanwhile, the tracer interrupts the wait, the call is
// made again, and the new translation may end it at once or much later.
//
// The launcher is the process that waits to be traced and then becomes the node's program.
// The tracer and the launcher are this same binary, run again under another
// name; importing the package is all that a program needs to serve as both.
package clock

import "os"

// Probe reports why clocks cannot be skewed here, or nil if they can.
func Probe() error {
	skew, err := Open(os.TempDir())
	if err != nil {
		return err
	}
	return skew.Close()
}
