// Package conformance holds only tests: one suite that every real backend must
// pass, which judges each fault by what it does to real packets and processes.
//
// Tests that measure time or count packets run one by one. The others call t.Parallel.
package conformance
