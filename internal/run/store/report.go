package store

import (
	"bytes"
	"fmt"
	"path/filepath"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/reports/html"
	"github.com/faultline/faultline/internal/reports/outcome"
)

// WriteReport writes the report into a run's folder.
func WriteReport(run outcome.Run, ops []history.Op) error {
	evidence, err := Surroundings(run.Dir)
	if err != nil {
		return err
	}
	evidence.Run, evidence.History = run, ops
	var page bytes.Buffer
	if err := html.WriteRun(&page, evidence); err != nil {
		return fmt.Errorf("writing the report: %w", err)
	}
	return WriteFile(filepath.Join(run.Dir, ReportFile), page.Bytes())
}
