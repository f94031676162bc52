// Package agent is both ends of the link to a real host: the agent, which runs
// there, and the Client, by which the controller commands it.
//
// The idea is that a backend only has to start this binary on a host and connect
// its standard input and output. The agent does the rest in the same way on every
// backend: it prepares the node's folders and user, starts and kills its processes,
// applies faults, streams its log and carries clients' connections. No fault cuts
// that connection. When it closes or falls silent, the agent heals every fault,
// kills what it started, removes the node's folder and exits.
//
// # Terms
//
//   - The controller is the faultline process that the user started.
//   - A host is the place where one node runs: namespaces, a container or a machine.
//   - A life is the time from one start of the node until its processes are gone.
//   - The tree is every process that descends from the agent. Crashes and pauses
//     signal all of them, so a server cannot escape by forking.
//   - The view is the host's files as the node sees them. Where the agent has a mount
//     namespace, it changes the view and leaves the machine's files alone.
//
// # The connection
//
// After one line of greeting, the connection carries many streams (by yamux):
//
//   - The control stream takes commands down and brings events up. The agent obeys
//     commands one at a time and answers each. Answers and events share one order, so
//     when Kill returns, every event of that life has been handled.
//   - The log stream brings the node's output. It is separate so that a flood of
//     output cannot delay an answer.
//   - Each further stream serves one request: a TCP connection to open from the host
//     (Dial), a command to run to its end (Run), or the wait for a crash's moment (Aim).
//     These do not wait for each other.
//
// # An example
//
// A server with `user: postgres` that crashes once:
//
//	controller               agent
//	Connect                  makes the view and the folders, and answers with a Place
//	SetPeers                 writes the other nodes' names into /etc/hosts
//	Install                  writes the configuration, and keeps the tear-down commands
//	SetUser("postgres")      hands the folders to that user
//	Run(initdb)              runs it as postgres
//	Start(postgres)          begins the first life
//	Dial("10.77.0.1:5432")   connects from the host, and copies bytes both ways
//	Kill                     sends SIGKILL to the tree until it is empty
//	Start(postgres)          begins the second life, with the same folders
//	Close                    heals, kills, tears down, removes the folder and exits
package agent
