package html

import (
	"io"
	"time"

	"github.com/faultline/faultline/checkers"
)

var indexLayout = newLayout("index")

// Index lists what a folder holds. Its paths are relative to that folder.
type Index struct {
	Name    string
	Reports []Listed
	Files   []File
	// Cut says that the folder holds more than is listed.
	Cut bool
}

// Listed is a run, campaign or sweep in an Index.
type Listed struct {
	Path, Kind string
	Verdict    checkers.Verdict
	Summary    string
	Started    time.Time
}

// File is a file in an Index. The Path of a folder ends in a slash.
type File struct {
	Path string
	Size int64
}

// WriteIndex writes a page that links to reports and files.
func WriteIndex(w io.Writer, index Index) error {
	return indexLayout().write(w, frame{Title: name(index.Name), Body: index}, nil)
}
