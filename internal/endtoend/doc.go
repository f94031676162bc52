// Package endtoend holds only tests: they run the faultline binary on real
// processes and real servers, as a user does.
package endtoend
