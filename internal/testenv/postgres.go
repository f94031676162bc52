package testenv

import (
	"path/filepath"
	"testing"
)

// Postgres returns the path of one of PostgreSQL's programs, which Debian keeps off PATH.
func Postgres(t testing.TB, name string) string {
	t.Helper()
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/" + name); len(found) > 0 {
		return found[len(found)-1]
	}
	return Program(t, name)
}
