package disk

import (
	"errors"
	"math/bits"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
)

func TestCorruptionHitsTheWrittenBytesOfAFileInUse(t *testing.T) {
	const gap = 2 * scanBytes
	original := "head" + strings.Repeat("\x00", gap) + "tail" + strings.Repeat("\x00", 1000)
	dir, since, hit := t.TempDir(), time.Now().Add(-time.Minute), map[int64]bool{}
	log, old := filepath.Join(dir, "log"), filepath.Join(dir, "old")
	must(t, errors.Join(os.WriteFile(old, []byte("set-up"), 0o600), os.Chtimes(old, since, since), os.WriteFile(filepath.Join(dir, "padding"), make([]byte, 100), 0o600)))
	for seed := range uint64(24) {
		_ = os.Remove(log)
		must(t, os.WriteFile(log, []byte(original), 0o400))
		damage := nemesis.Damage{Truncate: seed%2 == 0, Seed: seed}
		effects, err := Corrupt([]string{dir}, since, damage)
		if err != nil || len(effects) != 1 || effects[0].File != log {
			t.Fatal(effects, err)
		}
		got := readTree(t, dir)["log"]
		at := int64(len(original)) - effects[0].LostBytes
		if !damage.Truncate {
			at = *effects[0].FlippedAt
			if bits.OnesCount8(got[at]^original[at]) != 1 || got[at+1:] != original[at+1:] {
				t.Errorf("seed %d did not flip one bit at %d", seed, at)
			}
			got = got[:at]
		}
		if hit[at] = true; got != original[:at] || original[at] == 0 {
			t.Errorf("seed %d: the damage at %d missed the written bytes, or is not as reported", seed, at)
		}
	}
	if len(hit) < 6 {
		t.Errorf("of 8 written bytes, it hit only %v", hit)
	}
	if effects, err := Corrupt([]string{dir}, since, nemesis.Damage{Files: "o*"}); len(effects) != 1 || effects[0].File != old {
		t.Errorf("with a pattern: %v, %v", effects, err)
	}
	if effects, err := Corrupt([]string{dir}, since, nemesis.Damage{Files: "padding"}); effects != nil || err != nil {
		t.Errorf("in a file of zeros: %v, %v", effects, err)
	}
}
