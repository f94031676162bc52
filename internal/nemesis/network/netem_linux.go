package network

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/nemesis"
)

const (
	// heldPackets bounds the packets that one lane or queue holds.
	heldPackets = 1 << 16
	netemTick   = 64 * time.Nanosecond
	// Given any rate, netem keeps packets in order under jitter. This one, in bytes
	// a second, limits nothing.
	netemRate = 1 << 40
)

// netem diverts each faulted peer's packets, as they come in, through a lane: an
// IFB device with a netem qdisc. The host's own devices and qdiscs stay as they are.
type netem struct {
	shaper *Shaper
	table  table
	chains map[string]chain // by device
	lanes  []*lane
}

// A purpose is what a lane is for. Reordered packets take a slower lane of their
// own, because netem's own reordering speeds packets up instead.
type purpose struct {
	peer netip.Addr
	slow bool
}

type lane struct {
	device  netlink.Link
	purpose purpose
	link    nemesis.Link
	busy    bool
	emptyAt time.Time // when all that came in under earlier settings has left
}

func openNetem(s *Shaper) (holder, error) {
	n := &netem{shaper: s, table: table{family: unix.NFPROTO_NETDEV, name: s.table.name}, chains: map[string]chain{}}
	if err := n.try(); err != nil {
		return nil, errors.Join(err, n.close())
	}
	return n, nil
}

// try uses each kernel feature once, on a lane that nothing feeds.
func (n *netem) try() error {
	l, err := n.addLane()
	if err != nil {
		return err
	}
	if err := n.tune(l, nemesis.Link{Delay: time.Millisecond}); err != nil {
		return err
	}
	if err := n.shaper.firewall.create(n.table); err != nil {
		return err
	}
	var b batch
	c := n.chainFor(&b, l.device.Attrs().Name)
	b.replaceRules(n.table, c, []rule{join(from(n.shaper.config.Self), forward(l.device.Attrs().Index))})
	n.chains[c.device] = c
	return n.shaper.firewall.commit(&b)
}

func (n *netem) chainFor(b *batch, device string) chain {
	c, exists := n.chains[device]
	if !exists {
		c = chain{name: "from-" + device, hook: unix.NF_NETDEV_INGRESS, priority: arriveChain.priority, device: device}
		b.addChain(n.table, c)
	}
	return c
}

func (n *netem) steer(b *batch, held State) error {
	for _, l := range n.lanes {
		link, wanted := held[l.purpose.peer]
		if l.busy && (!wanted || l.purpose.slow && link.Reorder == 0) {
			l.busy = false
			l.noteChange()
		}
	}
	rules := map[string][]rule{}
	for _, peer := range held.peers() {
		peerRules, err := n.steerPeer(peer, held[peer])
		if err != nil {
			return err
		}
		device := n.shaper.devices[peer]
		rules[device] = append(rules[device], peerRules...)
	}
	var added batch
	fresh := map[string]chain{}
	for device := range rules {
		fresh[device] = n.chainFor(&added, device)
	}
	if len(added.messages) > 0 {
		if err := n.shaper.firewall.commit(&added); err != nil {
			return err
		}
	}
	for device, c := range fresh {
		n.chains[device] = c
	}
	for device, c := range n.chains {
		n.shaper.fill(b, n.table, c, rules[device])
	}
	return nil
}

func (n *netem) steerPeer(peer netip.Addr, link nemesis.Link) ([]rule, error) {
	plain := nemesis.Link{Delay: link.Delay, Jitter: link.Jitter, Duplicate: link.Duplicate}
	rules := []rule{count(peer)}
	if link.Reorder > 0 {
		slow := plain
		slow.Delay += link.Hold
		index, err := n.lane(purpose{peer, true}, slow)
		if err != nil {
			return nil, err
		}
		rules = append(rules, join(from(peer), withChance(link.Reorder), forward(index)))
	}
	index, err := n.lane(purpose{peer, false}, plain)
	return append(rules, join(from(peer), forward(index))), err
}

// lane returns the device index of a lane tuned to link.
func (n *netem) lane(p purpose, link nemesis.Link) (int, error) {
	var found *lane
	for _, l := range n.lanes {
		empty := !l.busy && time.Now().After(l.emptyAt)
		if l.purpose == p || found == nil && empty {
			found = l
		}
	}
	if found == nil {
		var err error
		if found, err = n.addLane(); err != nil {
			return 0, err
		}
	}
	found.purpose, found.busy = p, true
	return found.device.Attrs().Index, n.tune(found, link)
}

func (l *lane) noteChange() {
	if at := time.Now().Add(l.link.Delay + l.link.Jitter); at.After(l.emptyAt) {
		l.emptyAt = at
	}
}

func (n *netem) addLane() (*lane, error) {
	attributes := netlink.NewLinkAttrs()
	attributes.Name = lanePrefix(n.shaper.config.Tag) + strconv.FormatInt(int64(len(n.lanes)), 36)
	attributes.Flags = net.FlagUp
	l := &lane{device: &netlink.Ifb{LinkAttrs: attributes}}
	if err := n.shaper.links.LinkAdd(l.device); err != nil {
		return nil, fmt.Errorf("cannot add an ifb device: %w", err)
	}
	n.lanes = append(n.lanes, l)
	return l, nil
}

func (n *netem) tune(l *lane, link nemesis.Link) error {
	if l.link == link && link != (nemesis.Link{}) {
		return nil
	}
	if link.Delay/netemTick > math.MaxUint32 || link.Jitter > math.MaxInt32 {
		return fmt.Errorf("a delay of %v ± %v is past netem's limit of 274s ± 2.1s", link.Delay, link.Jitter)
	}
	err := n.shaper.links.QdiscReplace(&netlink.Netem{
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: l.device.Attrs().Index, Parent: netlink.HANDLE_ROOT, Handle: netlink.MakeHandle(1, 0)},
		Latency:    uint32(link.Delay / netemTick),
		Jitter:     uint32(link.Jitter / netemTick),
		Duplicate:  fraction(link.Duplicate),
		Limit:      heldPackets,
		Rate64:     netemRate,
	})
	if err != nil {
		return fmt.Errorf("cannot set a netem qdisc: %w", err)
	}
	l.noteChange()
	l.link = link
	return nil
}

func (n *netem) close() error {
	return errors.Join(n.shaper.firewall.remove(n.table), removeLanes(n.shaper.links, n.shaper.config.Tag))
}

func lanePrefix(tag string) string { return "flt" + digest(tag) }

func removeLanes(links *netlink.Handle, tag string) error {
	devices, err := links.LinkList()
	// A device that comes or goes meanwhile spoils the list.
	for tries := 1; errors.Is(err, netlink.ErrDumpInterrupted) && tries < 10; tries++ {
		devices, err = links.LinkList()
	}
	for _, device := range devices {
		if device.Type() == "ifb" && strings.HasPrefix(device.Attrs().Name, lanePrefix(tag)) {
			err = errors.Join(err, links.LinkDel(device))
		}
	}
	return err
}
