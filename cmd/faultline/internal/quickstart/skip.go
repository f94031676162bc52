//go:build gc && !go1.28

package quickstart

import (
	"os"
	"slices"
	_ "unsafe" // for go:linkname
)

// A record is the beginning of runtime.initTask.
type record struct{ state, _ uint32 }

const done = 2

var (
	//go:linkname composeSchemas github.com/santhosh-tekuri/jsonschema/v6..inittask
	composeSchemas record
	//go:linkname imageNames github.com/distribution/reference..inittask
	imageNames record
	//go:linkname tableWidths github.com/olekukonko/tablewriter/pkg/twwidth..inittask
	tableWidths record
)

// The commands are spelt out, since importing their packages would delay this one until too late.
// A command that is missing here loses only time.
func init() {
	if len(os.Args) < 2 {
		return
	}
	switch command := os.Args[1]; {
	case isHelper(os.Args[0], command):
		tableWidths.state = done
		fallthrough
	case slices.Contains([]string{"check", "version"}, command):
		imageNames.state = done
		fallthrough
	case slices.Contains([]string{"campaign", "campaign-worker", "demo", "maelstrom", "replay", "run", "shrink", "sweep"}, command):
		composeSchemas.state = done
	}
}

// isHelper reports whether faultline has started this process as a part of a host or of a fault.
func isHelper(name, command string) bool {
	return slices.Contains([]string{"agent", "client-gateway", "local-host", "local-hub", "node", "ssh-host"}, command) ||
		slices.Contains([]string{"faultline-aim-tracer", "faultline-clock-launcher", "faultline-clock-tracer", "faultline-disk"}, name)
}
