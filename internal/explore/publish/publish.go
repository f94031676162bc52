// Package publish writes the reports of a campaign or a sweep into its folder.
package publish

import (
	"bytes"
	"errors"
	"path/filepath"

	"github.com/faultline/faultline/internal/explore/campaign"
	"github.com/faultline/faultline/internal/explore/sweep"
	"github.com/faultline/faultline/internal/reports/csv"
	"github.com/faultline/faultline/internal/reports/html"
	"github.com/faultline/faultline/internal/reports/junit"
	"github.com/faultline/faultline/internal/reports/markdown"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/store"
)

// Campaign writes a campaign's page, JUnit XML and Markdown.
func Campaign(c outcome.Campaign) error {
	var page bytes.Buffer
	if err := html.WriteCampaign(&page, c); err != nil {
		return err
	}
	return write(c, map[string][]byte{store.ReportFile: page.Bytes(), markdown.File: markdown.Campaign(c)})
}

// Sweep writes the same of a sweep, and its CSV and JSON.
func Sweep(s outcome.Sweep) error {
	var page bytes.Buffer
	table, err := csv.Sweep(s)
	if err = errors.Join(err, html.WriteSweep(&page, s)); err != nil {
		return err
	}
	if err := store.WriteJSON(filepath.Join(s.Dir, sweep.JSONFile), s); err != nil {
		return campaign.Explain(err)
	}
	return write(s.Campaign, map[string][]byte{store.ReportFile: page.Bytes(), markdown.File: markdown.Sweep(s), sweep.CSVFile: table})
}

func write(c outcome.Campaign, files map[string][]byte) (err error) {
	if files[junit.File], err = junit.Campaign(c); err != nil {
		return err
	}
	for name, content := range files {
		if err := store.WriteFile(filepath.Join(c.Dir, name), content); err != nil {
			return campaign.Explain(err)
		}
	}
	return nil
}
