// Package hosted is the cluster of real processes. It turns what the run loop asks
// for into commands to agents, one for each node, on hosts that any backend makes.
//
// The run loop is one goroutine and must never wait, while everything on a real
// host takes time. So each request starts work in the background, and its result
// comes back to the loop as an event, through one mailbox.
//
// # Terms
//
//   - A System is what runs on the hosts: a Program that speaks JSON lines, or a
//     server (package server). It gives each node a Driver, which knows how to
//     start that node and how to call it.
//   - A founder is a node that the run begins with. Churn adds the others.
//   - A life is the time from one start of a node until it is down. A node is up
//     from the moment its driver's Start returns until the life ends. The loop hears
//     of a life only once it is up, so events that come earlier are kept until then.
//   - To rewire is to tell every agent who its peers are, and what the link from
//     each of them does to packets. Both faults and churn need it.
//
// # Order
//
// Changes to one node happen in the order in which the loop asked for them, because
// each node has a sequence: a queue of jobs that run one at a time. Rewirings share
// a sequence of their own. Jobs of different sequences run side by side.
//
// # An example
//
// The loop crashes n2 and at once restarts it:
//
//  1. Apply(Kill n2) and Apply(Restart n2) both return at once, having added a job
//     each to n2's sequence.
//  2. The first job has the agent kill the processes. It ends the life, which
//     cancels the operations in flight at n2, and sends Down. Applied follows.
//  3. The second job begins a new life, and calls the driver's Start. Say that the
//     node reports an event while Start is still waiting: the life keeps it.
//  4. Start returns. The job sends Up, then the kept event. Applied follows.
//
// The loop sees Down, Applied, Up, the node's event and Applied.
package hosted
