// Package tracer follows running processes by ptrace, for the faults that act inside them.
//
// A thread can have only one tracer, and only the thread that attached may command it.
// So the clock fault and aimed crashes share a Loop: one thread that waits for the next
// stop of any traced thread, shows it to each Observer, and resumes the thread as they
// ask. Other goroutines get work done on that thread through Loop.Do.
//
// For example, to see a thread's next system call, an observer calls Loop.Interrupt and
// answers the resulting stop with Step. The thread then stops with the kind CallEntry,
// and, after another Step, with CallExit.
//
// It needs Linux on amd64.
package tracer
