// Command raftkv is a store of registers on hashicorp/raft, with the library's own TCP
// transport, log store and snapshots. test.yaml has the commands that build and test it.
package main

import (
	"cmp"
	"errors"
	"flag"
	"io"
	"log"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/hashicorp/raft"
	boltdb "github.com/hashicorp/raft-boltdb/v2"
)

const (
	raftPort, httpPort = ":7000", ":8000"
	timeout            = time.Second
)

func main() {
	host := flag.String("host", "", "this node's address")
	peers := flag.String("peers", "", "every node's address, with commas between")
	data := flag.String("data", "", "the data folder")
	reads := flag.String("reads", "log", "log, or local to let a leader answer from its own state, which is unsafe")
	flag.Parse()

	state := &registers{values: map[string]string{}}
	node, err := start(*host, strings.Split(*peers, ","), *data, state)
	if err != nil {
		log.Fatal(err)
	}
	http.HandleFunc("GET /{key}", func(w http.ResponseWriter, r *http.Request) {
		if *reads == "local" && node.State() == raft.Leader {
			_, _ = io.WriteString(w, state.get(r.PathValue("key")))
			return
		}
		apply(w, node, r.PathValue("key"))
	})
	http.HandleFunc("PUT /{key}/{value}", func(w http.ResponseWriter, r *http.Request) {
		apply(w, node, r.PathValue("key")+"="+r.PathValue("value"))
	})
	http.HandleFunc("GET /raft/leader", func(w http.ResponseWriter, _ *http.Request) {
		_, id := node.LeaderWithID()
		_, _ = io.WriteString(w, string(id))
	})
	log.Fatal(http.ListenAndServe(*host+httpPort, nil))
}

func start(host string, peers []string, data string, state raft.FSM) (*raft.Raft, error) {
	config := raft.DefaultConfig()
	config.LocalID, config.LogLevel = raft.ServerID(host), "info"
	// Quick elections and frequent snapshots, so that a short run has several of each.
	config.HeartbeatTimeout, config.ElectionTimeout, config.LeaderLeaseTimeout = 300*time.Millisecond, 300*time.Millisecond, 300*time.Millisecond
	config.SnapshotInterval, config.SnapshotThreshold, config.TrailingLogs = 2*time.Second, 50, 20

	store, storeErr := boltdb.NewBoltStore(filepath.Join(data, "raft.db"))
	snapshots, snapshotsErr := raft.NewFileSnapshotStore(data, 2, os.Stderr)
	transport, transportErr := raft.NewTCPTransport(host+raftPort, nil, 3, timeout, os.Stderr)
	if err := cmp.Or(storeErr, snapshotsErr, transportErr); err != nil {
		return nil, err
	}
	node, err := raft.NewRaft(config, state, store, store, snapshots, transport)
	if err != nil {
		return nil, err
	}
	var members raft.Configuration
	for _, peer := range peers {
		members.Servers = append(members.Servers, raft.Server{ID: raft.ServerID(peer), Address: raft.ServerAddress(peer + raftPort)})
	}
	// A node that has restarted has its members already.
	if err := node.BootstrapCluster(members).Error(); err != nil && !errors.Is(err, raft.ErrCantBootstrap) {
		return nil, err
	}
	return node, nil
}

// apply puts a command through the log. Of the errors, only ErrNotLeader says that it had no effect.
func apply(w http.ResponseWriter, node *raft.Raft, command string) {
	future := node.Apply([]byte(command), timeout)
	switch err := future.Error(); {
	case errors.Is(err, raft.ErrNotLeader):
		http.Error(w, err.Error(), http.StatusMisdirectedRequest)
	case err != nil:
		http.Error(w, err.Error(), http.StatusInternalServerError)
	default:
		_, _ = io.WriteString(w, future.Response().(string))
	}
}
