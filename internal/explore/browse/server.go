package browse

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/internal/explore/campaign"
	"github.com/faultline/faultline/internal/reports/html"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/run/store"
	"github.com/faultline/faultline/internal/spec"
)

// policy stops a page that came with someone else's folder from fetching anything.
const policy = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; form-action 'none'; frame-ancestors 'none'"

// Site shows the run and campaign folders below one folder. It writes and runs nothing.
type Site struct {
	root *os.Root
	// making lets one page be made at a time, since each holds a whole history in memory.
	making sync.Mutex
}

// Open returns the site of a folder.
func Open(dir string) (*Site, error) {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, spec.Errorf("", "%w; name a folder that holds runs or campaigns", err)
	}
	return &Site{root: root}, nil
}

// Close releases the folder.
func (s *Site) Close() error { return s.root.Close() }

// IsLoopback reports whether only this machine can reach a listener.
func IsLoopback(listener net.Listener) bool {
	address, err := netip.ParseAddrPort(listener.Addr().String())
	return err == nil && address.Addr().IsLoopback()
}

// Serve answers requests until ctx ends.
func (s *Site) Serve(ctx context.Context, listener net.Listener) error {
	private := IsLoopback(listener)
	server := &http.Server{ReadHeaderTimeout: 10 * time.Second, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", policy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-cache")
		switch {
		case private && !namesThisMachine(r.Host):
			http.Error(w, "Ask for this server as localhost or by its address.", http.StatusForbidden)
		case r.Method != http.MethodGet && r.Method != http.MethodHead:
			w.Header().Set("Allow", "GET, HEAD")
			http.Error(w, "This server is read-only.", http.StatusMethodNotAllowed)
		default:
			s.answer(w, r)
		}
	})}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// namesThisMachine refuses other names, since any web site can point its own at loopback.
func namesThisMachine(host string) bool {
	name := strings.ToLower((&url.URL{Host: host}).Hostname())
	_, err := netip.ParseAddr(name)
	return err == nil || name == "localhost"
}

func (s *Site) answer(w http.ResponseWriter, r *http.Request) {
	name := cmp.Or(strings.TrimSuffix(strings.TrimPrefix(r.URL.Path, "/"), "/"), ".")
	var err error
	switch {
	case !fs.ValidPath(name):
		err = fs.ErrNotExist
	case path.Base(name) == store.ReportFile && s.holdsReport(path.Dir(name)):
		err = s.showReport(w, r, name)
	case s.isFolder(name):
		err = s.showFolder(w, r, name)
	default:
		err = s.showFile(w, r, name, "text/plain; charset=utf-8")
	}
	if errors.Is(err, fs.ErrNotExist) && !spec.IsUserError(err) {
		http.NotFound(w, r)
	} else if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
	}
}

// isFolder is false for a link that leads out of the root.
func (s *Site) isFolder(name string) bool {
	info, err := fs.Stat(s.root.FS(), name)
	return err == nil && info.IsDir()
}

func (s *Site) onDisk(name string) string {
	return filepath.Join(s.root.Name(), filepath.FromSlash(name))
}

func (s *Site) holdsReport(name string) bool { return s.isFolder(name) && hasReport(s.onDisk(name)) }

// withinReport keeps a project's other files private when its top folder is served.
func (s *Site) withinReport(name string) bool {
	return s.holdsReport(name) || name != "." && s.withinReport(path.Dir(name))
}

func (s *Site) showFile(w http.ResponseWriter, r *http.Request, name, kind string) error {
	info, err := fs.Lstat(s.root.FS(), name)
	if err != nil || !info.Mode().IsRegular() || !s.withinReport(path.Dir(name)) {
		return fs.ErrNotExist
	}
	file, err := s.root.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	w.Header().Set("Content-Type", kind)
	http.ServeContent(w, r, "", info.ModTime(), file)
	return nil
}

func (s *Site) showFolder(w http.ResponseWriter, r *http.Request, name string) error {
	switch {
	case !strings.HasSuffix(r.URL.Path, "/"):
		http.Redirect(w, r, r.URL.EscapedPath()+"/", http.StatusFound)
	case s.holdsReport(name) && !r.URL.Query().Has("files"):
		http.Redirect(w, r, r.URL.EscapedPath()+store.ReportFile, http.StatusFound)
	case s.withinReport(name):
		return html.WriteIndex(w, s.listFiles(name))
	default:
		return html.WriteIndex(w, s.listReports(r.Context(), name))
	}
	return nil
}

// showReport makes a campaign's page afresh, so that a reload shows its progress.
func (s *Site) showReport(w http.ResponseWriter, r *http.Request, name string) error {
	dir := s.onDisk(path.Dir(name))
	if !campaign.Is(dir) && s.showFile(w, r, name, "text/html; charset=utf-8") == nil {
		return nil
	}
	if err := s.requirePlainFiles(path.Dir(name)); err != nil {
		return err
	}
	var page bytes.Buffer
	s.making.Lock()
	err := visitor{
		sweep:    func(sweep outcome.Sweep) error { return html.WriteSweep(&page, sweep) },
		campaign: func(c outcome.Campaign) error { return html.WriteCampaign(&page, c) },
		run:      func(e outcome.Evidence) error { return html.WriteRun(&page, e) },
		// Judging would read the test, which may name files anywhere.
		judge: func() (outcome.Run, error) { return unjudged(dir), nil },
	}.visit(r.Context(), dir)
	s.making.Unlock()
	if err == nil {
		_, err = page.WriteTo(w)
	}
	return err
}

func unjudged(dir string) outcome.Run {
	return outcome.Run{Name: filepath.Base(dir), Dir: dir, Result: checkers.Result{
		Verdict: checkers.Unknown, Reason: "the run is still going, or was killed; `faultline report` judges what it has recorded",
	}}
}

// requirePlainFiles guards the readers of folders, which take paths and so follow links anywhere.
func (s *Site) requirePlainFiles(name string) error {
	return fs.WalkDir(s.root.FS(), name, func(name string, entry fs.DirEntry, err error) error {
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return nil // a campaign that is going removes folders
		case err == nil && !entry.IsDir() && !entry.Type().IsRegular():
			return fmt.Errorf("%s is a link or a special file, so its folder is not read", name)
		}
		return err
	})
}
