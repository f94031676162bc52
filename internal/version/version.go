// Package version says which faultline this is.
package version

import (
	"runtime/debug"
	"sync"
)

const module = "github.com/faultline/faultline"

// release is set by the linker for release archives.
var release string

// String returns the release, else the module's version, else "devel".
var String = sync.OnceValue(func() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append(info.Deps, &info.Main) {
			if m.Path == module && m.Version != "" && m.Version != "(devel)" {
				return m.Version
			}
		}
	}
	return "devel"
})
