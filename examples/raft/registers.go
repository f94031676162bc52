package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"sync"

	"github.com/hashicorp/raft"
)

// registers is the replicated state machine. Its commands are KEY, to read, and KEY=VALUE.
type registers struct {
	mu     sync.Mutex
	values map[string]string
}

func (r *registers) get(key string) string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return cmp.Or(r.values[key], "null")
}

func (r *registers) Apply(entry *raft.Log) any {
	key, value, writes := strings.Cut(string(entry.Data), "=")
	if writes {
		r.mu.Lock()
		r.values[key] = value
		r.mu.Unlock()
	}
	return r.get(key)
}

func (r *registers) Snapshot() (raft.FSMSnapshot, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	encoded, err := json.Marshal(r.values)
	return snapshot(encoded), err
}

func (r *registers) Restore(from io.ReadCloser) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	clear(r.values)
	return json.NewDecoder(from).Decode(&r.values)
}

type snapshot []byte

func (s snapshot) Persist(sink raft.SnapshotSink) error {
	if _, err := sink.Write(s); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (snapshot) Release() {}
