//go:build !(linux && amd64)

package clock

import (
	"fmt"
	"os/exec"
	"runtime"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nemesis/aim"
)

var errUnsupported = fmt.Errorf("the clock fault needs linux/amd64, and this host is %s/%s; "+
	"leave the fault out, or use the simulator", runtime.GOOS, runtime.GOARCH)

// Skew is one node's clock.
type Skew struct{}

// Open fails: it needs Linux on amd64.
func Open(string) (*Skew, error) { return nil, errUnsupported }

// Wrap fails: it needs Linux on amd64.
func (*Skew) Wrap(*exec.Cmd) error { return errUnsupported }

// Set fails: it needs Linux on amd64.
func (*Skew) Set(nemesis.Clock) error { return errUnsupported }

// Aim misses: it needs Linux on amd64.
func (*Skew) Aim(aim.Request) aim.Result { return aim.Result{Miss: errUnsupported.Error()} }

// Tracer returns 0: there is none.
func (*Skew) Tracer() int { return 0 }

// Close does nothing.
func (*Skew) Close() error { return nil }
