// Package exact is the backend on which unmodified programs and servers repeat exactly.
//
// It runs them on a simulated computer (package machine), and is a cluster like any other
// to the run loop. Up to four kinds of process take part:
//
//	faultline        the run loop, with a Cluster that only passes requests on
//	  supervisor     first in new namespaces; traces all below it, and makes the faults
//	    program      a node that speaks JSON lines; the simulator in the supervisor carries its messages
//	    controller   for servers: the same code that commands real hosts, and the clients
//	      agent      one for each node, as on a real host
//	        server
//
// The controller and the agents are traced too, so set-up commands, readiness checks, clients
// and their timeouts all live in virtual time without knowing it. The machine stands still
// while the run loop thinks. A run leaves nothing behind: its files are in memory, in the
// supervisor's mount namespace, and the kernel kills every process when the supervisor ends.
//
// For example, to cut the power of n1 at its next sync, the supervisor has the machine hold
// the thread that syncs and then freeze the host. It passes a plain Kill to the controller, whose
// agent kills the server. When the controller says that this is done, the supervisor rolls the
// data folder back, and only then tells the run loop.
//
// Package steps compares two runs of a seed. The backend needs Linux on x86-64.
package exact

// The hidden commands under which faultline runs itself as each kind of process.
const (
	SupervisorCommand = "exact-supervisor"
	ControllerCommand = "exact-controller"
	AgentCommand      = "exact-agent"
)
