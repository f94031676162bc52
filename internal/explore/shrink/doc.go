// Package shrink cuts a failing run down to a small test that fails in the same way.
//
// # The idea
//
// A run is described by its test: the nodes, the schedule of faults, and the turns
// on which clients act. Shrinking edits that test, runs the edit, and keeps it if
// the failure is still there. This is delta debugging (Zeller and Hildebrandt), with
// one pass for each kind of edit.
//
// # Terms
//
//   - A candidate is an edited test, and the best is the latest one that was kept.
//   - The same failure has the same property, anomaly and broken assumptions.
//   - A candidate is fair if it asks no more of the system than the original did.
//     An unfair one may fail on a correct system too, and so would prove nothing.
//     For that reason timeouts, the settling time and parameters are never edited.
//   - The control is a candidate with its planted bug switched off. It must be valid.
//   - A test is exact if its seed repeats its history. One run then settles whether a
//     candidate fails, while any other test needs several.
//
// # An example
//
// Five nodes run for 10 s under 12 faults, and a read at 4.2 s is stale. The passes
// end the load at 4.2 s, keep only the partition that was in force then, keep only
// the turns on the stale key, and remove turns until two writes and the read are
// left. Then they remove nodes. Three still fail. Two are not tried: the partition
// had cut off a minority, and one node of two is not a minority.
package shrink
