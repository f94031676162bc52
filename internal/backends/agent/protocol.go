package agent

import (
	"encoding/gob"
	"io"
	"math"
	"net/netip"
	"sync"
	"time"

	"github.com/hashicorp/yamux"

	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/relay"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/nemesis/disk"
	"github.com/faultline/faultline/internal/nemesis/network"
	"github.com/faultline/faultline/internal/wire"
)

// The agent's first line is greeting and version. The version changes with the types below.
const (
	greeting = "faultline agent, protocol "
	version  = "2"
)

const (
	heartbeat = time.Second
	// patience is how long either end waits to hear from the other before it gives up.
	patience = 10 * time.Second
	// ReportEvery is how often an agent sends its Gauges, at the least.
	ReportEvery = 200 * time.Millisecond
	// LossGrace is how long after the worst delay so far a message counts as lost.
	LossGrace = time.Second
)

// Setup is what an agent learns before anything runs.
type Setup struct {
	Node string
	// Number is the node's place among all of the run's, from 1.
	Number int
	// Aliases holds further host names, by the name of the node that they lead to.
	Aliases map[string][]string
	// Private folders are the node's own, and empty at first.
	Private []string
	// ChangesUser says that SetUser will follow, so uploads must be within any user's reach.
	ChangesUser bool
	// Tag names what the agent makes in the kernel.
	Tag string
	// Holds and Clocks say that the run will delay packets or skew clocks, so that a
	// host that cannot is refused at once.
	Holds, Clocks bool
	Disk          DiskSetup
	// Relay is set for a node that speaks JSON lines.
	Relay *RelaySetup
	// Files are paths on the host, to be put in the working folder.
	Files []string
	// SearchPath holds folders on the host to add to the end of its PATH.
	SearchPath []string
	// LogPatterns are regular expressions that no line of the log may match.
	LogPatterns []string
}

// RelaySetup is as in relay.Config.
type RelaySetup struct {
	Token  uint64
	ID     uint32
	Stream bool
}

// Place is what the controller learns about a host.
type Place struct {
	// Executable is faultline itself.
	Executable string
	// WorkDir is where processes start. It and DataDir outlast them.
	WorkDir, DataDir string
	RelayPort        uint16
	// Holder is how the host delays packets, if Setup.Holds asked.
	Holder network.Mechanism
	// Epoch is when the run began by the host's clock, in Unix nanoseconds.
	Epoch int64
}

// Process is one of a node's processes, or a command.
type Process struct {
	// Name marks its lines in the log, where a node has several processes.
	Name string
	Argv []string
	// Env adds to the agent's environment.
	Env []string
	// Daemon says that it exits with status 0 once it has forked.
	Daemon bool
	// Dir is where it starts, if not in the working folder.
	Dir string
	// Privileged says that it runs as the agent's user, and not as the node's.
	Privileged bool
}

// File is a file for the working folder. In a container, its path may be absolute.
type File struct{ Path, Content string }

// Gauges are an agent's measurements so far.
type Gauges struct {
	// Delay and Stall are the worst, as in cluster.Measurements.
	Delay, Stall time.Duration
	// Sent counts the node's messages to nodes. Dropped counts messages that a full queue refused.
	Sent, Dropped int
	Tallies       map[uint32]relay.Tally
}

// EventKind says which fields of an Event count.
type EventKind uint8

// The kinds of event.
const (
	answered   EventKind = iota
	Printed              // Message is for something other than a running node
	Noticed              // Notice is an event for the history
	Halted               // the node asked to stop, for the reason in Text, and is down
	Exited               // Text says which process ended, and how; the node is down; Log, Clean, Forked
	Panicked             // as Exited, with Go's panic message in Text
	Misbehaved           // Problem
	Matched              // Text is a line of the log, and Pattern the one that it matches
	Measured             // Gauges
	Warned               // Text says how a tear-down command failed
	Counted              // Traffic crossed faulty links since the last such event
	Lost                 // Text says why the agent is gone; nothing follows
)

// Event is something that happened on a host.
type Event struct {
	Kind    EventKind
	Message stdio.Message
	Notice  *wire.Notice
	Problem stdio.Problem
	Gauges  *Gauges
	Traffic map[nemesis.Pair]int
	Text    string
	Pattern string
	// Log is the latter part of what the node printed in the life that has ended.
	Log string
	// Clean says that the process exited with status 0, and Forked that it left others running.
	Clean, Forked bool
	Answer        *answer
}

type verb uint8

const (
	verbInput verb = iota
	verbPing
	verbSetup
	verbInstall
	verbWrite
	verbUser
	verbPeers
	verbClock
	verbStart
	verbKill
	verbPause
	verbResume
	verbDisk
	verbTail
	verbQuit
)

// A command goes down the control stream. Its verb says which other fields count.
// The agent answers every command but verbInput, in order.
type command struct {
	Verb      verb
	Line      []byte
	Setup     *hostSetup
	Files     []File
	Processes []Process
	Peers     []relay.Peer
	Clock     nemesis.Clock
	User      string
	Disk      *diskCommand
}

// A hostSetup is a Setup with what the backend said of the host, as in backend.Host.
type hostSetup struct {
	Setup
	Kind       backend.Kind
	Image      backend.Image
	Address    netip.Addr
	Dir, Fence string
	Uploads    []string
	Withheld   []int
	SparePorts []uint16
	Epoch      int64
}

type answer struct {
	Err   string
	Place Place
	// Text is the end of the log, a command's output, or for a ping, the kernel's boot id.
	Text string
	// Printed is the latter part of all that a failed command printed.
	Printed string
	Clock   int64
	Disk    disk.Report
}

// A request is the first thing on each stream after the control and log streams.
// It has an address to connect to, a moment to aim at, or else a command to run.
type request struct {
	Dial string
	Aim  nemesis.Aim
	Run  Process
}

// A logChunk is whole lines from one process.
type logChunk struct {
	At      time.Duration
	Process string
	Lines   []byte
}

func muxConfig() *yamux.Config {
	config := yamux.DefaultConfig()
	config.EnableKeepAlive, config.LogOutput = false, io.Discard
	config.ConnectionWriteTimeout = time.Minute // the watchdog judges silence
	config.MaxStreamWindowSize = 4 << 20
	config.StreamCloseTimeout = patience
	return config
}

// An outbox sends values in order, and never waits.
type outbox struct {
	mu      sync.Mutex
	queue   *stdio.Writer
	encoder *gob.Encoder
}

func newOutbox(stream io.Writer) *outbox {
	queue := stdio.NewWriter(stream, math.MaxInt)
	return &outbox{queue: queue, encoder: gob.NewEncoder(queue)}
}

// send drops the value if the stream has ended, which the stream's reader notices.
func (o *outbox) send(value any) {
	o.mu.Lock()
	defer o.mu.Unlock()
	_ = o.encoder.Encode(value)
}

// teardownTimeout bounds a host's tear-down commands together.
const teardownTimeout = time.Minute
