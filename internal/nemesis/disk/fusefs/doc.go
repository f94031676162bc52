// Package fusefs is a FUSE file system that can lose power, fail and be slow. It
// keeps its files in an ordinary folder, and package durable decides what survives.
//
// It keeps the kernel's page cache for reading, without write-back caching, and
// leaves locks to the kernel. Every write then arrives at once, and O_SYNC, O_DSYNC,
// msync and io_uring's fsync all arrive as FSYNC. Only sync and syncfs never do.
//
// Owners, modes and extended attributes live in memory, and the kernel enforces
// them. So the server needs no privilege over the files that it keeps.
//
// Interrupts are ignored, as a disk ignores them: a sync that failed with EINTR
// would let a pause kill a server.
package fusefs
