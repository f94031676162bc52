// Package architecture holds only tests, which keep the code as docs/architecture.md describes it.
package architecture
