package network

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// This file sends nftables transactions itself, with the library's expressions.
// The library's own connection cannot make an owned table, and asks for two
// replies to every rule, which overflow an unprivileged socket in a large cluster.

const (
	// tableOwned (NFT_TABLE_F_OWNER, Linux 5.12) makes the kernel delete a table
	// when its socket closes, so that even kill -9 heals the host.
	tableOwned   = 2
	replyTimeout = 30 * time.Second
	socketBuffer = 4 << 20 // the kernel lowers it to the host's limit
)

type table struct {
	family uint8
	name   string
}

type chain struct {
	name     string
	hook     uint32
	priority int32
	device   string // only in the netdev family
}

type firewall struct{ conn *netlink.Conn }

func dialFirewall(namespace int) (*firewall, error) {
	conn, err := netlink.Dial(unix.NETLINK_NETFILTER, &netlink.Config{NetNS: namespace})
	if err != nil {
		return nil, err
	}
	_ = conn.SetWriteBuffer(socketBuffer) // a batch that does not fit fails by itself
	_ = conn.SetOption(netlink.CapAcknowledge, true)
	return &firewall{conn}, nil
}

func (f *firewall) close() { f.conn.Close() }

func (f *firewall) create(t table, chains ...chain) error {
	attempt := func(flags uint32) error {
		var b batch
		b.add(t, unix.NFT_MSG_NEWTABLE, netlink.Create|netlink.Excl,
			name(unix.NFTA_TABLE_NAME, t.name), number(unix.NFTA_TABLE_FLAGS, flags))
		for _, c := range chains {
			b.addChain(t, c)
		}
		return f.commit(&b)
	}
	err := attempt(tableOwned)
	if errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EOPNOTSUPP) {
		return attempt(0)
	}
	return err
}

func (f *firewall) remove(t table) error {
	var b batch
	b.add(t, unix.NFT_MSG_DELTABLE, 0, name(unix.NFTA_TABLE_NAME, t.name))
	if err := f.commit(&b); !errors.Is(err, unix.ENOENT) {
		return err
	}
	return nil
}

// commit applies a whole batch or none of it. The kernel answers only failures,
// so a request that always has an answer follows the batch and marks their end.
func (f *firewall) commit(b *batch) error {
	marker := func(kind netlink.HeaderType) netlink.Message {
		header := netlink.Header{Type: kind, Flags: netlink.Request}
		return netlink.Message{Header: header, Data: []byte{unix.AF_UNSPEC, unix.NFNETLINK_V0, 0, unix.NFNL_SUBSYS_NFTABLES}}
	}
	if err := f.conn.SetDeadline(time.Now().Add(replyTimeout)); err != nil {
		return err
	}
	messages := slices.Concat([]netlink.Message{marker(unix.NFNL_MSG_BATCH_BEGIN)}, b.messages,
		[]netlink.Message{marker(unix.NFNL_MSG_BATCH_END)})
	if _, err := f.conn.SendMessages(messages); err != nil {
		return err
	}
	if _, err := f.conn.Send(marker(unix.NFNL_SUBSYS_NFTABLES<<8 | unix.NFT_MSG_GETGEN)); err != nil {
		return err
	}
	var first error
	for range len(messages) + 1 {
		_, err := f.conn.Receive()
		if err == nil {
			break
		}
		if first == nil {
			first = err
		}
		// Without permission, or after an overflow, the last answer never comes.
		var errno unix.Errno
		if !errors.As(err, &errno) || errno == unix.EPERM || errno == unix.ENOBUFS {
			f.drain()
			break
		}
	}
	return first
}

// listRules returns the encoded expressions of every rule in a table.
func (f *firewall) listRules(t table) ([]rule, error) {
	if err := f.conn.SetDeadline(time.Now().Add(replyTimeout)); err != nil {
		return nil, err
	}
	var request batch
	request.add(t, unix.NFT_MSG_GETRULE, netlink.Dump, name(unix.NFTA_RULE_TABLE, t.name))
	replies, err := f.conn.Execute(request.messages[0])
	if err != nil {
		return nil, err
	}
	rules := make([]rule, len(replies))
	for i, reply := range replies {
		const netfilterHeaderBytes = 4
		attributes := reply.Data[min(netfilterHeaderBytes, len(reply.Data)):]
		if rules[i], err = netlink.UnmarshalAttributes(lookUp(attributes, unix.NFTA_RULE_EXPRESSIONS)); err != nil {
			return nil, err
		}
	}
	return rules, nil
}

// lookUp follows a path of kinds through nested attributes. It returns nil if there is no such path.
func lookUp(data []byte, path ...uint16) []byte {
	for _, kind := range path {
		attributes, _ := netlink.UnmarshalAttributes(data)
		i := slices.IndexFunc(attributes, func(a netlink.Attribute) bool { return a.Type&^unix.NLA_F_NESTED == kind })
		if i < 0 {
			return nil
		}
		data = attributes[i].Data
	}
	return data
}

// drain discards the answers that wait, so that the next commit does not read them.
func (f *firewall) drain() {
	raw, err := f.conn.SyscallConn()
	if err != nil {
		return
	}
	_ = raw.Control(func(fd uintptr) {
		for err == nil {
			_, _, err = unix.Recvfrom(int(fd), make([]byte, 1), unix.MSG_DONTWAIT)
		}
	})
}

// A batch is one nftables transaction.
type batch struct{ messages []netlink.Message }

func (b *batch) add(t table, kind netlink.HeaderType, flags netlink.HeaderFlags, attributes ...netlink.Attribute) {
	b.messages = append(b.messages, netlink.Message{
		Header: netlink.Header{Type: unix.NFNL_SUBSYS_NFTABLES<<8 | kind, Flags: netlink.Request | flags},
		Data:   append([]byte{t.family, unix.NFNETLINK_V0, 0, 0}, must(netlink.MarshalAttributes(attributes))...),
	})
}

func (b *batch) addChain(t table, c chain) {
	hook := []netlink.Attribute{number(unix.NFTA_HOOK_HOOKNUM, c.hook), number(unix.NFTA_HOOK_PRIORITY, uint32(c.priority))}
	if c.device != "" {
		hook = append(hook, name(unix.NFTA_HOOK_DEV, c.device))
	}
	b.add(t, unix.NFT_MSG_NEWCHAIN, netlink.Create, name(unix.NFTA_CHAIN_TABLE, t.name), name(unix.NFTA_CHAIN_NAME, c.name),
		nested(unix.NFTA_CHAIN_HOOK, hook...), name(unix.NFTA_CHAIN_TYPE, "filter"))
}

func (b *batch) replaceRules(t table, c chain, rules []rule) {
	inTable, inChain := name(unix.NFTA_RULE_TABLE, t.name), name(unix.NFTA_RULE_CHAIN, c.name)
	b.add(t, unix.NFT_MSG_DELRULE, 0, inTable, inChain)
	for _, r := range rules {
		b.add(t, unix.NFT_MSG_NEWRULE, netlink.Create|netlink.Append, inTable, inChain, nested(unix.NFTA_RULE_EXPRESSIONS, r...))
	}
}

func name(kind uint16, value string) netlink.Attribute {
	return netlink.Attribute{Type: kind, Data: []byte(value + "\x00")}
}

func number(kind uint16, value uint32) netlink.Attribute {
	return netlink.Attribute{Type: kind, Data: binary.BigEndian.AppendUint32(nil, value)}
}

func nested(kind uint16, attributes ...netlink.Attribute) netlink.Attribute {
	return netlink.Attribute{Type: unix.NLA_F_NESTED | kind, Data: must(netlink.MarshalAttributes(attributes))}
}

// must is for encoding values of a fixed shape, which fails only by a mistake in this package.
func must(data []byte, err error) []byte {
	if err != nil {
		panic(err)
	}
	return data
}
