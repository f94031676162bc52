package clients_test

import (
	"net"
	"strings"
	"testing"
	"time"

	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/targets/clients"
	"github.com/faultline/faultline/internal/targets/clients/etcd"
	"github.com/faultline/faultline/internal/testenv/clientstest"
)

var networkClients = map[string]string{
	"etcd":  "etcd: {port: PORT}",
	"redis": "redis: {port: PORT}",
	// A rule for every answer must not turn silence into a failure, nor may a GET be repeated.
	"http": "http: {port: PORT, requests: {write: {path: /w, answers: {outcome: fail}}}}",
}

func TestOnlyWhatWasNeverSentFails(t *testing.T) {
	for name, client := range networkClients {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			requests := make(chan struct{}, 10)
			receive := func(conn net.Conn) {
				if _, err := conn.Read(make([]byte, 4096)); err == nil {
					requests <- struct{}{}
				}
			}
			write := clientstest.Op("write", "1", "2")
			clientstest.NewRig(t, "register", client, clientstest.Serve(t, receive)).Gives(write, history.Info, "")
			if len(requests) != 1 {
				t.Errorf("the request was sent %d times", len(requests))
			}
			garbled := clientstest.Serve(t, func(conn net.Conn) {
				receive(conn)
				_, _ = conn.Write([]byte("?\r\n\r\n"))
			})
			clientstest.NewRig(t, "register", client, garbled).Gives(write, history.Info, "")

			silent := clientstest.NewRig(t, "register", client, clientstest.Serve(t, func(net.Conn) { <-t.Context().Done() }))
			silent.Connect(t.Context(), 0) // so that a slow connection cannot use up the timeout
			hasty := write
			hasty.Timeout = 500 * time.Millisecond
			silent.Gives(hasty, history.Info, "timeout")

			unreachable := clientstest.NewRig(t, "register", client, garbled)
			unreachable.Refuses.Store(true)
			unreachable.Gives(write, history.Fail, "not sent")
		})
	}
}

func TestCheckNamesTheWorkloadsOfAClient(t *testing.T) {
	err := clients.Check(spec.Client{Name: "etcd", Settings: &etcd.Settings{}}, "broadcast")
	if !spec.IsUserError(err) || !strings.Contains(err.Error(), "serves the workloads register") {
		t.Errorf("got %v", err)
	}
}
