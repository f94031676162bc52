package html

import (
	"strings"
	"testing"

	"github.com/faultline/faultline/internal/checkers/historytest"
	"github.com/faultline/faultline/internal/reports/outcome"
)

func TestThePageSaysWhichFilesLostWhat(t *testing.T) {
	const onDisk = `:nemesis :info :start-power-loss {:id 1 :nodes ["n1"] :detail {:mode "torn" :files {:n1 [{:file "<b>" :lost_bytes 12}]}}}
:nemesis :info :start-disk-error {:id 2 :nodes ["n2"]}
:nemesis :info :stop-disk-error {:id 2 :detail {:files {:n2 [{:file "wal" :failed_syncs 1}]}}}
:nemesis :info :start-disk-slow {:id 3 :nodes ["n3"]}`
	for lines, wanted := range map[string][]string{
		onDisk: {"n1: <code>&lt;b&gt;</code> lost 12 bytes", "n2: <code>wal</code> had 1 failed sync", "No file was affected."},
		`:nemesis :info :start-crash {:id 1 :nodes ["n1"]}`: nil,
	} {
		var page strings.Builder
		if err := WriteRun(&page, outcome.Evidence{History: historytest.Parse(t, lines)}); err != nil {
			t.Fatal(err)
		}
		if strings.Contains(page.String(), `id="disk"`) != (wanted != nil) {
			t.Errorf("the table is out of place for %s", lines)
		}
		for _, want := range wanted {
			if !strings.Contains(page.String(), want) {
				t.Errorf("the page lacks %s", want)
			}
		}
	}
}
