package clientstest

import (
	"io"
	"net"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers/history"
)

// ServesTransactions checks a client against a healthy server, on the workloads that
// need more than a register. Each rig that it asks for must begin with no keys.
func ServesTransactions(fresh func(workload string) *Rig) {
	ready := func(workload string) *Rig {
		r := fresh(workload)
		r.AwaitReady()
		return r
	}
	r := ready("list-append")
	r.Gives(Op("txn", "", `[["r",1,null],["append",1,5],["r",1,null],["append",2,5]]`), history.OK, `[["r",1,null],["append",1,5],["r",1,[5]],["append",2,5]]`)
	r.Gives(Op("txn", "", `[["append",1,6],["append",1,7]]`), history.OK, `[["append",1,6],["append",1,7]]`)
	r.Gives(Op("txn", "", `[["r",1,null],["r",2,null],["r",3,null]]`), history.OK, `[["r",1,[5,6,7]],["r",2,[5]],["r",3,null]]`)

	r = ready("rw-register")
	r.Gives(Op("txn", "", `[["r",1,null],["w",1,5],["w",1,6],["r",1,null]]`), history.OK, `[["r",1,null],["w",1,5],["w",1,6],["r",1,6]]`)
	r.Gives(Op("txn", "", `[["r",1,null],["r",2,null]]`), history.OK, `[["r",1,6],["r",2,null]]`)

	r = ready("bank")
	r.Gives(Op("read", "", ""), history.OK, `{"0":3,"1":3,"2":4}`)
	r.Gives(Op("transfer", "", `{"amount":4,"from":2,"to":0}`), history.OK, "")
	r.Gives(Op("transfer", "", `{"amount":1,"from":2,"to":1}`), history.Fail, "overdraw")
	r.AwaitReady()
	r.Gives(Op("read", "", ""), history.OK, `{"0":7,"1":3,"2":0}`)

	r = ready("mutex")
	r.Gives(Op("release", "1", "5"), history.Fail, "not held")
	r.Gives(Op("acquire", "1", "5"), history.OK, "")
	r.Gives(Op("acquire", "1", "6"), history.Fail, "")
	r.Gives(Op("acquire", "2", "7"), history.OK, "")
	r.Gives(Op("release", "1", "6"), history.Fail, "not held")
	r.Gives(Op("release", "1", "5"), history.OK, "")
	r.Gives(Op("acquire", "1", "8"), history.OK, "")

	r = ready("kv")
	const awkward = `'); DROP TABLE faultline; -- \ é`
	r.Gives(Op("append", "1", `"12"`), history.OK, "")
	r.Gives(Op("get", "1", ""), history.OK, `"12"`)
	r.Gives(Op("put", "1", history.Text(awkward)), history.OK, "")
	r.Gives(Op("append", "1", `"!"`), history.OK, "")
	r.Gives(Op("get", "1", ""), history.OK, history.Text(awkward+"!").String())
}

// Relay returns a port that leads to another. Meddle sees each piece that a client
// sends, before the server does. If it returns false, the server gets the piece and
// the client is cut off without an answer.
func Relay(t *testing.T, port string, meddle func(sent string) bool) string {
	return Serve(t, func(near net.Conn) {
		far, err := net.Dial("tcp", "127.0.0.1:"+port)
		if err != nil {
			return
		}
		defer far.Close()
		answered := make(chan struct{})
		go func() {
			_, _ = io.Copy(near, far)
			near.Close()
			close(answered)
		}()
		piece := make([]byte, 1<<16)
		for n, err := near.Read(piece); err == nil; n, err = near.Read(piece) {
			goesOn := meddle(string(piece[:n]))
			if !goesOn {
				near.Close()
			}
			if _, err := far.Write(piece[:n]); err == nil && !goesOn {
				<-answered
			}
		}
	})
}

// LosesToARival checks an optimistic client. Just
// before a request that holds the word commit, another client changes a key that was only read.
func LosesToARival(t *testing.T, settings, port, commit string) {
	rival := NewRig(t, "list-append", settings, port)
	r := NewRig(t, "list-append", settings, Relay(t, port, func(sent string) bool {
		if strings.Contains(sent, commit) {
			rival.Gives(Op("txn", "", `[["append",8,1]]`), history.OK, `[["append",8,1]]`)
		}
		return true
	}))
	r.Gives(Op("txn", "", `[["r",8,null],["append",9,1]]`), history.Fail, "changed a key first")
	rival.Gives(Op("txn", "", `[["r",8,null],["r",9,null]]`), history.OK, `[["r",8,[1]],["r",9,null]]`)
}
