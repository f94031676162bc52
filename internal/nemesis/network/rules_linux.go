package network

import (
	"encoding/binary"
	"math"
	"net/netip"
	"slices"

	"github.com/google/nftables/expr"
	"github.com/google/nftables/xt"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// A rule, or a part of one, is a list of encoded nftables expressions.
type rule []netlink.Attribute

func join(parts ...rule) rule { return slices.Concat(parts...) }

func encode(expressions ...expr.Any) rule {
	r := make(rule, len(expressions))
	for i, e := range expressions {
		r[i] = netlink.Attribute{Type: unix.NLA_F_NESTED | unix.NFTA_LIST_ELEM, Data: must(expr.Marshal(unix.NFPROTO_INET, e))}
	}
	return r
}

func matchMeta(key expr.MetaKey, op expr.CmpOp, value []byte) rule {
	return encode(&expr.Meta{Key: key, Register: 1}, &expr.Cmp{Op: op, Register: 1, Data: value})
}

func matchHeader(base expr.PayloadBase, offset int, op expr.CmpOp, value []byte) rule {
	return encode(&expr.Payload{DestRegister: 1, Base: base, Offset: uint32(offset), Len: uint32(len(value))},
		&expr.Cmp{Op: op, Register: 1, Data: value})
}

// sourceOffset is where an IP header holds the source address. The destination follows it.
func sourceOffset(like netip.Addr) int {
	if like.Is4() {
		return 12
	}
	return 8
}

func from(peer netip.Addr) rule {
	return matchHeader(expr.PayloadBaseNetworkHeader, sourceOffset(peer), expr.CmpOpEq, peer.AsSlice())
}

func withChance(chance float64) rule {
	if chance >= 1 {
		return nil
	}
	return matchMeta(expr.MetaKeyPRANDOM, expr.CmpOpLt, binary.BigEndian.AppendUint32(nil, fraction(chance)))
}

// fraction scales a chance to the kernel's 32 bits.
func fraction(chance float64) uint32 { return uint32(min(chance, 1) * math.MaxUint32) }

func drop() rule { return encode(&expr.Verdict{Kind: expr.VerdictDrop}) }

// pass leaves a packet to the host's other chains.
func pass() rule { return encode(&expr.Verdict{Kind: expr.VerdictAccept}) }

// spare returns the rules that let by what no fault may touch.
func spare(config Config, t table) []rule {
	self := config.Self
	var rules []rule
	if t.family == unix.NFPROTO_NETDEV {
		protocol := uint16(unix.ETH_P_IP)
		if self.Is6() {
			protocol = unix.ETH_P_IPV6
		}
		rules = append(rules, join(matchMeta(expr.MetaKeyPROTOCOL, expr.CmpOpNeq, binary.BigEndian.AppendUint16(nil, protocol)), pass()))
	}
	destination := sourceOffset(self) + self.BitLen()/8
	rules = append(rules, join(matchHeader(expr.PayloadBaseNetworkHeader, destination, expr.CmpOpNeq, self.AsSlice()), pass()))
	if self.Is6() {
		// Without neighbour discovery a cut would show as "no route to host".
		rules = append(rules, join(matchMeta(expr.MetaKeyL4PROTO, expr.CmpOpEq, []byte{unix.IPPROTO_ICMPV6}), pass()))
	}
	tcp := matchMeta(expr.MetaKeyL4PROTO, expr.CmpOpEq, []byte{unix.IPPROTO_TCP})
	for _, port := range config.SparePorts {
		for _, offset := range []int{0, 2} {
			match := matchHeader(expr.PayloadBaseTransportHeader, offset, expr.CmpOpEq, binary.BigEndian.AppendUint16(nil, port))
			rules = append(rules, join(tcp, match, pass()))
		}
	}
	return rules
}

// notDuplicate leaves out the copies that a queue makes, which come in by the loopback device.
func notDuplicate() rule {
	return matchMeta(expr.MetaKeyIIFTYPE, expr.CmpOpNeq, binary.NativeEndian.AppendUint16(nil, unix.ARPHRD_LOOPBACK))
}

func isFragment() rule {
	const flagsOffset = 6
	moreFragmentsAndOffset, zero := []byte{0x3f, 0xff}, []byte{0, 0}
	return encode(
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: flagsOffset, Len: 2},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 2, Mask: moreFragmentsAndOffset, Xor: zero},
		&expr.Cmp{Op: expr.CmpOpNeq, Register: 1, Data: zero})
}

// putOffLabel tells the second stage that the first left a datagram to it. It goes in the
// packet's queueing priority, which survives reassembly and means nothing on the way in.
// The usual mark may be in use by the host's own rules.
var putOffLabel = []byte("flt!")

func putOff() rule {
	return encode(&expr.Immediate{Register: 1, Data: putOffLabel}, &expr.Meta{Key: expr.MetaKeyPRIORITY, SourceRegister: true, Register: 1})
}

func wasNotPutOff() rule { return matchMeta(expr.MetaKeyPRIORITY, expr.CmpOpNeq, putOffLabel) }

// forward hands a packet to a device. The library lacks this expression.
func forward(deviceIndex int) rule {
	load := encode(&expr.Immediate{Register: 1, Data: binary.NativeEndian.AppendUint32(nil, uint32(deviceIndex))})
	return append(load, nested(unix.NFTA_LIST_ELEM,
		name(unix.NFTA_EXPR_NAME, "fwd"), nested(unix.NFTA_EXPR_DATA, number(unix.NFTA_FWD_SREG_DEV, 1))))
}

// enqueueWays are the two forms of a rule that queues a packet; a kernel may have
// either. Both let packets by when nobody reads the queue.
var enqueueWays = []func(queue uint16) rule{
	func(queue uint16) rule { return encode(&expr.Queue{Num: queue, Total: 1, Flag: expr.QueueFlagBypass}) },
	func(queue uint16) rule {
		info := make(xt.Unknown, 8) // struct xt_NFQ_info_v3
		binary.NativeEndian.PutUint16(info[0:], queue)
		binary.NativeEndian.PutUint16(info[2:], 1)
		binary.NativeEndian.PutUint16(info[4:], uint16(expr.QueueFlagBypass))
		return encode(&expr.Target{Name: "NFQUEUE", Rev: 3, Info: &info})
	},
}
