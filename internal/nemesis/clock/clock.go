// Package clock skews the wall clock that unmodified programs read, and never
// the machine's own.
//
// Programs read the time through the vDSO, a small library that the kernel maps
// into each process. A tracer follows a node's processes and, at every exec, points
// the vDSO's time functions at a stub. The stub adds an offset from a page that
// it shares with the Skew, so the offset can change at any moment.
//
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
