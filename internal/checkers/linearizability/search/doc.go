// Package search decides whether the calls on one object are linearizable: whether
// they can be put in one order that the object allows, with each call taking effect
// somewhere between its invocation and its completion.
//
// # The idea
//
// The search scans the history once, from completion to completion, and keeps the set
// of configurations that the object can be in. It lets an operation take effect only
// when a completion forces that, which is the just-in-time linearization of Lowe,
// "Testing for Linearizability". The history is valid if some configuration survives.
//
// # Terms
//
//   - An operation is in flight from its invocation to its completion.
//   - A configuration is a state of the object, and which operations in flight have
//     yet to take effect. It holds nothing of the past, so memory stays bounded.
//   - A frontier is the set of configurations at one point of the history.
//   - A pool holds the operations that timed out and have the same effect. Any of
//     them may take effect at any later time, so a configuration only counts how
//     many it has used, and not which.
//   - The width of a scan is how many configurations its frontier keeps.
//   - A window is a stretch of the history, checked from every state that it could
//     have begun in.
//
// # An example
//
// A register holds 0, and time runs to the right:
//
//	A: write 1   |-----------|
//	B: write 2     |-----|
//	C: read 1                  |---|
//
// B completes first, so it must have taken effect, and A may have. That gives the
// configurations {2, A to come}, {2, A done} and {1, A done}. When A completes, the
// first becomes {1}. When C completes, only the state 1 fits it, and the history is
// valid. Had C returned 0, no configuration would be left.
//
// # Keeping it fast
//
// The whole frontier can be exponentially large, so two cheaper checks take turns.
// Each can give only one of the answers, and is right when it does:
//
//   - A narrow scan keeps only the most promising configurations. If it reaches the
//     end it has found an order, and the history is valid. If it is stuck, it may
//     just have dropped the configuration that it needed.
//   - Where it is stuck, a short window before that point is scanned in full. If
//     the window has no order from any state, the history is invalid.
//
// While neither answers, the scan gets wider and the window longer, until each is
// the exact search.
package search
