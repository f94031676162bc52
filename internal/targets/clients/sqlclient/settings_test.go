package sqlclient_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/faultline/faultline/internal/spec"
)

func decode(t *testing.T, settings string) (config spec.Client, err error) {
	path := filepath.Join(t.TempDir(), "client.yaml")
	if err := os.WriteFile(path, []byte(settings), 0o600); err != nil {
		t.Fatal(err)
	}
	_, err = spec.DecodeFile(path, &config)
	return config, err
}

func TestTheLevelToCheckFollowsFromIsolation(t *testing.T) {
	for settings, want := range map[string]string{
		"postgres": "serializable",
		"postgres: {isolation: read-uncommitted}": "read-committed",
		"postgres: {isolation: Read Committed}":   "read-committed",
		"postgres: {isolation: REPEATABLE_READ}":  "snapshot-isolation",
		"mysql":                                   "serializable",
		"mysql: {isolation: read-uncommitted}":    "read-uncommitted",
		"mysql: {isolation: repeatable-read}":     "read-committed",
		"mysql: {isolation: repeatable-read, session: {innodb_snapshot_isolation: ON}}": "snapshot-isolation",
	} {
		config, err := decode(t, settings)
		stored, _ := spec.Marshal(config)
		again, againErr := decode(t, string(stored))
		if got := again.Traits().Params["consistency"]; err != nil || againErr != nil || got != want {
			t.Errorf("%s gave %q, %v, %v; want %s", settings, got, err, againErr, want)
		}
	}
}

func TestMistakesInTheSettings(t *testing.T) {
	for settings, want := range map[string]string{
		"postgres:\n  isolation: serialisable":    `:2: postgres.isolation: unknown isolation level "serialisable"; did you mean`,
		"postgres:\n  password: sesame":           ":2: postgres.password: the run folder keeps",
		"mysql:\n  session:\n    'a = 1, b': 2":   `:3: "a = 1, b" cannot name a variable`,
		"postgresql":                              `did you mean "postgres"`,
		"{postgres: {port: 1}, mysql: {port: 2}}": "give exactly one of",
	} {
		if _, err := decode(t, settings); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v; want %s", settings, err, want)
		}
	}
}
