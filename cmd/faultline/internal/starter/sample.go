package starter

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"log"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"sync"
	"time"
)

const (
	primaryPatience = 500 * time.Millisecond
	maxValueBytes   = 1 << 20
)

// Sample is a key-value server over HTTP. The primary keeps every key in a file, and
// the other nodes pass requests on to it.
type Sample struct {
	Listen, Primary, DataDir string
	// StaleReads is a bug: a node that cannot reach the primary answers a read with what it last saw.
	StaleReads bool

	mu       sync.Mutex
	lastSeen map[string][]byte
}

// Serve runs the server until it fails.
func (s *Sample) Serve() error {
	s.lastSeen = map[string][]byte{}
	handle := s.passOn
	if s.Listen == s.Primary {
		handle = s.perform
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /health", func(http.ResponseWriter, *http.Request) {})
	mux.HandleFunc("/keys/{key}", func(w http.ResponseWriter, r *http.Request) {
		status, body := http.StatusBadRequest, []byte(nil)
		if value, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxValueBytes)); err == nil {
			status, body = handle(r, value)
		}
		w.WriteHeader(status)
		_, _ = w.Write(body) // the client may have given up
	})
	log.Printf("listening on %s; the primary is %s", s.Listen, s.Primary)
	return http.ListenAndServe(s.Listen, mux)
}

func (s *Sample) perform(r *http.Request, value []byte) (status int, body []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	path := filepath.Join(s.DataDir, "key-"+url.QueryEscape(r.PathValue("key")))
	current, err := os.ReadFile(path)
	missing := errors.Is(err, fs.ErrNotExist)
	switch query := r.URL.Query(); {
	case err != nil && !missing:
		return http.StatusInternalServerError, []byte(err.Error())
	case r.Method == http.MethodGet && missing:
		return http.StatusNotFound, nil
	case r.Method == http.MethodGet:
		return http.StatusOK, current
	case query.Has("if") && query.Get("if") != string(current):
		return http.StatusPreconditionFailed, nil
	}
	// A crash in mid-write must leave the old value.
	draft := filepath.Join(s.DataDir, "draft")
	if err = os.WriteFile(draft, value, 0o600); err == nil {
		err = os.Rename(draft, path)
	}
	if err != nil {
		return http.StatusInternalServerError, []byte(err.Error())
	}
	return http.StatusNoContent, nil
}

func (s *Sample) passOn(r *http.Request, value []byte) (status int, body []byte) {
	status, body, err := s.askPrimary(r, value)
	s.mu.Lock()
	defer s.mu.Unlock()
	key := r.PathValue("key")
	switch {
	case err == nil && status == http.StatusOK:
		s.lastSeen[key] = body
	case err == nil:
	case s.StaleReads && r.Method == http.MethodGet && s.lastSeen[key] != nil:
		return http.StatusOK, s.lastSeen[key]
	default:
		return http.StatusBadGateway, []byte(err.Error())
	}
	return status, body
}

// toPrimary keeps no connections, so that it never sends a request twice.
var toPrimary = http.Client{Timeout: primaryPatience, Transport: &http.Transport{DisableKeepAlives: true}}

func (s *Sample) askPrimary(r *http.Request, value []byte) (status int, body []byte, err error) {
	request, err := http.NewRequest(r.Method, "http://"+s.Primary+r.URL.RequestURI(), bytes.NewReader(value))
	if err != nil {
		return 0, nil, err
	}
	response, err := toPrimary.Do(request)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	body, err = io.ReadAll(response.Body)
	return response.StatusCode, body, err
}
