package models_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/faultline/faultline/internal/checkers/formats/reader"
	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/checkers/models"
)

// missed holds the rows that their source calls valid, with the property that they break. In both, two transactions
// append to one key, no read shows either append, and each of their two orders closes a cycle.
var missed = map[string]string{
	"grail/rate-nemesis-10.edn.gz consistency=snapshot-isolation":             "G-nonadjacent",
	"grail/collection-time-nemesis-160.edn.gz consistency=snapshot-isolation": "G-single",
}

// TestPublicHistories checks other projects' test data, which is not part of this one.
// The folder's manifest.tsv has a heading and the columns path, model, parameters and verdict.
func TestPublicHistories(t *testing.T) {
	folder := os.Getenv("FAULTLINE_HISTORIES")
	if folder == "" {
		t.Skip("set FAULTLINE_HISTORIES to a folder with a manifest.tsv")
	}
	manifest, err := os.ReadFile(filepath.Join(folder, "manifest.tsv"))
	if err != nil {
		t.Fatal(err)
	}
	for _, row := range strings.Split(strings.TrimSpace(string(manifest)), "\n")[1:] {
		columns := strings.Split(row, "\t")
		t.Run(columns[0], func(t *testing.T) {
			m, err := models.Find(columns[1])
			if err != nil {
				t.Fatal(err)
			}
			h, err := reader.ReadFile(t.Context(), filepath.Join(folder, columns[0]))
			if err != nil || len(h.Warnings) > 0 {
				t.Fatal(err, h.Warnings)
			}
			pairs := strings.FieldsFunc(strings.TrimPrefix(columns[2], "-"), func(r rune) bool { return r == ',' || r == ' ' })
			result := historytest.Judge(t, historytest.Checker(t, m, pairs...), h.Ops)
			if property, known := missed[columns[0]+" "+columns[2]]; known {
				if len(result.Violations) == 0 || result.Violations[0].Property != property {
					t.Errorf("got %+v, want %s", result, property)
				}
			} else if string(result.Verdict) != columns[3] {
				t.Errorf("got %+v, want %s", result, columns[3])
			}
			if len(result.Violations) > 0 {
				t.Logf("%d lines: %s", len(result.Violations[0].Witness), result.Violations[0].Message)
			}
		})
	}
}
