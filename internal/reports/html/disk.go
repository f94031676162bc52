package html

import (
	"cmp"
	"slices"

	"github.com/faultline/faultline/internal/nemesis"
)

const (
	maxDiskFaults   = 100
	maxFilesOfFault = 12
)

// diskTable says what each disk fault did to which files.
type diskTable struct {
	Faults []diskFault
	More   int
}

type diskFault struct {
	When, Kind, Mode, Nodes string
	Files                   []diskFile
	More                    int
}

type diskFile struct{ Node, File, What string }

// newDiskTable returns nil for a history without disk faults.
func newDiskTable(t *trace, faults []fault) *diskTable {
	var table diskTable
	for _, f := range faults {
		switch {
		case !nemesis.Kind(f.kind).Definition().Needs.Has(nemesis.NeedsDisk | nemesis.NeedsFiles):
		case len(table.Faults) == maxDiskFaults:
			table.More++
		default:
			table.Faults = append(table.Faults, newDiskFault(t, f))
		}
	}
	if len(table.Faults) == 0 {
		return nil
	}
	return &table
}

func newDiskFault(t *trace, f fault) diskFault {
	type struck struct {
		node string
		nemesis.FileEffect
	}
	var files []struck
	add := func(node string, effect nemesis.FileEffect) { files = append(files, struck{node, effect}) }
	detail := f.line.DiskDetail()
	detail.Files.Each(add)
	if f.last != nowhere && f.last != f.first {
		newFault(&t.ops[f.last], f.last).line.DiskDetail().Files.Each(add)
	}
	slices.SortStableFunc(files, func(a, b struck) int { return cmp.Compare(b.LostBytes, a.LostBytes) })
	row := diskFault{When: t.moment(t.at[f.first]), Kind: f.kind, Mode: name(detail.Mode), Nodes: names(f.line.Nodes), More: max(0, len(files)-maxFilesOfFault)}
	for _, file := range head(files, maxFilesOfFault) {
		row.Files = append(row.Files, diskFile{name(file.node), brief(file.File, sentenceLimit), brief(file.Describe(), sentenceLimit)})
	}
	return row
}
