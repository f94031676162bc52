// Package quickstart spares a command the initialisers of libraries that it never calls.
//
// Three libraries compile schemas, regular expressions and tables when a process starts,
// which takes as long as all the rest of the start. A run on five local nodes starts
// this binary twelve times, and only the first process can have any use for them.
//
// Go has no lazy imports, but it keeps a record for each package, and passes over a package
// whose record says "done". This package imports next to nothing, so it is initialised before
// those libraries, and marks their records. For example, in `faultline node quorum` it marks all three.
//
// The record is private to Go's runtime. Under a release of Go that this package has not been
// checked against it therefore does nothing, and the binary only starts more slowly.
package quickstart
