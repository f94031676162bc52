package network

import (
	"io"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/testenv/testnet"
)

// BenchmarkDelay asks for 20 ms on one directed pair, and measures what datagrams
// get and how much one TCP connection carries.
func BenchmarkDelay(b *testing.B) {
	all := hosts(b, testnet.New(b, 2))
	from, to := all[0], all[1]
	to.receives(from, nemesis.Link{Delay: 20 * ms})
	got := send(from, to, 1000, 0, 2*ms)
	client, server := connect(from, to, 0)
	go pour(client)
	const block = 16 << 20
	for b.Loop() {
		_, err := io.CopyN(io.Discard, server, block)
		check(b, err)
	}
	b.ReportMetric(float64(b.N)*block*8/1e6/b.Elapsed().Seconds(), "Mbit/s")
	b.ReportMetric(float64(got.quantile(0.5))/float64(time.Millisecond), "p50-ms")
	b.ReportMetric(float64(got.quantile(0.99))/float64(time.Millisecond), "p99-ms")
}

// BenchmarkCut measures one change of the rules.
func BenchmarkCut(b *testing.B) {
	all := hosts(b, testnet.New(b, 2))
	for cut := true; b.Loop(); cut = !cut {
		all[1].receives(all[0], nemesis.Link{Cut: cut})
	}
}
