package network

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// count returns the rule that counts a peer's packets. readCount knows its shape.
func count(peer netip.Addr) rule {
	return join(from(peer), notDuplicate(), encode(&expr.Counter{}))
}

// readCount reads a rule that the kernel has listed, and reports false unless count made it.
func readCount(r rule) (peer netip.Addr, packets int, ok bool) {
	if len(r) < 3 {
		return netip.Addr{}, 0, false
	}
	comparison, last := r[1].Data, r[len(r)-1].Data
	total := lookUp(last, unix.NFTA_EXPR_DATA, unix.NFTA_COUNTER_PACKETS)
	if string(lookUp(last, unix.NFTA_EXPR_NAME)) != "counter\x00" || len(total) != 8 {
		return netip.Addr{}, 0, false
	}
	peer, ok = netip.AddrFromSlice(lookUp(comparison, unix.NFTA_EXPR_DATA, unix.NFTA_CMP_DATA, unix.NFTA_DATA_VALUE))
	return peer, int(binary.BigEndian.Uint64(total)), ok
}

// Traffic returns how many packets have come from each peer whose link is not healthy,
// whatever became of them, since the last call of Set or Traffic. Spared ports do not count.
func (s *Shaper) Traffic() (map[netip.Addr]int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, net.ErrClosed
	}
	tables := []table{s.table}
	if n, ok := s.holder.(*netem); ok {
		tables = append(tables, n.table)
	}
	totals, traffic := map[netip.Addr]int{}, map[netip.Addr]int{}
	for _, t := range tables {
		rules, err := s.firewall.listRules(t)
		if err != nil {
			return nil, fmt.Errorf("cannot read the firewall's counters: %w", err)
		}
		for _, r := range rules {
			if peer, packets, ok := readCount(r); ok {
				totals[peer] = packets
			}
		}
	}
	for peer, total := range totals {
		if total > s.counted[peer] {
			traffic[peer] = total - s.counted[peer]
		}
	}
	s.counted = totals
	return traffic, nil
}
