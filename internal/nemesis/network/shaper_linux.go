package network

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/mdlayher/socket"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/nemesis"
)

// arriveChain counts and cuts, first of all.
//
// All chains stay for the Shaper's whole life, because the kernel drops every
// queued packet when a hook goes away. They run before connection tracking's
// verdicts and anyone's filters, and accept nothing on their behalf.
var arriveChain = chain{name: "arrive", hook: unix.NF_INET_PRE_ROUTING, priority: -450}

// A stage is a place where faults act on whole datagrams. Losing single fragments
// would fill the kernel's reassembly memory with strays, and outlast the fault.
type stage struct {
	// hold feeds the NFQUEUE. deliver applies loss, and cuts what was being held when a cut began.
	hold, deliver chain
}

// Each packet meets the faults of exactly one stage.
var (
	// beforeNAT takes all but IPv4 fragments. It precedes address translation, so it
	// also sees what goes on to a container, and it follows the reassembly that a
	// host which translates addresses always does (at priority -400).
	beforeNAT = stage{
		hold:    chain{name: "hold", hook: unix.NF_INET_PRE_ROUTING, priority: -350},
		deliver: chain{name: "deliver", hook: unix.NF_INET_PRE_ROUTING, priority: -349},
	}
	// afterReassembly takes the datagrams whose fragments the first stage put off.
	afterReassembly = stage{
		hold:    chain{name: "hold-reassembled", hook: unix.NF_INET_LOCAL_IN, priority: -450},
		deliver: chain{name: "deliver-reassembled", hook: unix.NF_INET_LOCAL_IN, priority: -449},
	}
)

// A holder delays, duplicates and reorders.
type holder interface {
	// steer readies the holder for the links in held, and adds to b the rules that feed it.
	steer(b *batch, held State) error
	close() error
}

// Shaper applies faults to the traffic that arrives from a node's peers. It is
// safe for concurrent use.
type Shaper struct {
	config   Config
	claim    *socket.Conn
	firewall *firewall
	links    *netlink.Handle
	table    table

	mu        sync.Mutex
	closed    bool
	holder    holder
	mechanism Mechanism
	devices   map[netip.Addr]string // by which each peer is reached
	counted   map[netip.Addr]int    // what Traffic has reported of the present rules' counters
}

// Open makes a Shaper with every link healthy. It needs CAP_NET_ADMIN in the
// namespace, and CAP_NET_RAW to duplicate packets without netem.
func Open(config Config) (*Shaper, error) {
	config.Self = config.Self.Unmap()
	if !config.Self.IsValid() {
		return nil, errors.New("network faults need the node's own address")
	}
	s := &Shaper{config: config, devices: map[netip.Addr]string{}}
	s.table = table{family: unix.NFPROTO_IPV4, name: tableName(config.Tag)}
	if config.Self.Is6() {
		s.table.family = unix.NFPROTO_IPV6
	}
	var err error
	if s.claim, err = claim(config); err != nil {
		return nil, err
	}
	if s.firewall, s.links, err = dial(config.Namespace); err != nil {
		s.claim.Close()
		return nil, err
	}
	chains := []chain{arriveChain, beforeNAT.hold, beforeNAT.deliver, afterReassembly.hold, afterReassembly.deliver}
	if err := s.firewall.create(s.table, chains...); err != nil {
		s.hangUp()
		return nil, fmt.Errorf("cannot make firewall rules (this needs nftables in the kernel, and CAP_NET_ADMIN): %w", err)
	}
	return s, nil
}

// claim locks the address against other runs, whose nodes would suffer this run's
// faults. The lock is a socket's name, which goes when the process does.
func claim(config Config) (*socket.Conn, error) {
	conn, err := socket.Socket(unix.AF_UNIX, unix.SOCK_STREAM, 0, "claim", &socket.Config{NetNS: config.Namespace})
	if err != nil {
		return nil, err
	}
	if err := conn.Bind(&unix.SockaddrUnix{Name: "@faultline-" + config.Self.String()}); err != nil {
		conn.Close()
		return nil, fmt.Errorf("another run is using the host at %s: %w", config.Self, err)
	}
	return conn, nil
}

func dial(namespace int) (*firewall, *netlink.Handle, error) {
	firewall, err := dialFirewall(namespace)
	if err != nil {
		return nil, nil, fmt.Errorf("cannot reach nftables: %w", err)
	}
	handle := netns.None()
	if namespace != 0 {
		handle = netns.NsHandle(namespace)
	}
	links, err := netlink.NewHandleAt(handle, unix.NETLINK_ROUTE)
	if err != nil {
		firewall.close()
		return nil, nil, fmt.Errorf("cannot reach netlink: %w", err)
	}
	return firewall, links, nil
}

// Prepare finds a way to delay, duplicate and reorder, so that a test can be
// refused before it starts. Set does this too, when it first needs one.
func (s *Shaper) Prepare() (Mechanism, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.prepare()
	return s.mechanism, err
}

func (s *Shaper) prepare() error {
	if s.closed {
		return net.ErrClosed
	}
	if s.holder != nil {
		return nil
	}
	var problems []error
	for _, way := range []struct {
		mechanism Mechanism
		open      func(*Shaper) (holder, error)
	}{{Netem, openNetem}, {Queue, openQueue}} {
		if s.config.Mechanism != "" && s.config.Mechanism != way.mechanism {
			continue
		}
		holder, err := way.open(s)
		if err == nil {
			s.holder, s.mechanism = holder, way.mechanism
			return nil
		}
		problems = append(problems, fmt.Errorf("%s: %w", way.mechanism, err))
	}
	return fmt.Errorf("this kernel cannot delay packets; load the modules sch_netem, ifb and nft_fwd_netdev, "+
		"or nfnetlink_queue and nft_queue\n%w", errors.Join(problems...))
}

// Set replaces all faults by those in state. The rules change in one transaction.
// Packets that are already held leave when they were due to, unless cut.
func (s *Shaper) Set(state State) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return net.ErrClosed
	}
	var arrive, deliver []rule
	held := State{}
	for _, key := range state.peers() {
		peer, link := key.Unmap(), state[key]
		if peer == s.config.Self {
			continue
		}
		if err := s.learnRoute(peer); err != nil {
			return err
		}
		if NeedsHolding(link) {
			if err := s.prepare(); err != nil {
				return err
			}
			held[peer] = link
		}
		// Netem counts for itself, since its packets arrive here only after their delay.
		if link != (nemesis.Link{}) && (!NeedsHolding(link) || s.mechanism != Netem) {
			arrive = append(arrive, count(peer))
		}
		switch {
		case link.Cut:
			arrive = append(arrive, join(from(peer), drop()))
			deliver = append(deliver, join(from(peer), drop()))
		case link.Loss > 0:
			deliver = append(deliver, join(from(peer), withChance(link.Loss), drop()))
		}
	}
	var b batch
	s.fill(&b, s.table, arriveChain, arrive)
	s.fillStages(&b, beforeNAT.deliver, afterReassembly.deliver, deliver)
	if s.holder != nil {
		if err := s.holder.steer(&b, held); err != nil {
			return fmt.Errorf("cannot hold packets by %s: %w", s.mechanism, err)
		}
	}
	if err := s.firewall.commit(&b); err != nil {
		return fmt.Errorf("cannot change the firewall rules: %w", err)
	}
	s.counted = nil
	return nil
}

func (state State) peers() []netip.Addr {
	return slices.SortedFunc(maps.Keys(state), netip.Addr.Compare)
}

// fill replaces a chain's rules, behind those that let other traffic by.
func (s *Shaper) fill(b *batch, t table, c chain, rules []rule) {
	if len(rules) > 0 {
		rules = append(spare(s.config, t), rules...)
	}
	b.replaceRules(t, c, rules)
}

// fillStages gives a chain of each stage the same rules, for that stage's share of the packets.
func (s *Shaper) fillStages(b *batch, early, late chain, rules []rule) {
	var earlyRules, lateRules []rule
	if s.config.Self.Is6() {
		earlyRules = rules // IPv6 reassembles after the last hook
	} else if len(rules) > 0 {
		earlyRules = append([]rule{join(isFragment(), putOff(), pass())}, rules...)
		lateRules = append([]rule{join(wasNotPutOff(), pass())}, rules...)
	}
	s.fill(b, s.table, early, earlyRules)
	s.fill(b, s.table, late, lateRules)
}

// learnRoute finds the device that leads to a peer. It refuses a route with
// another source address, since the peer's rules would then match nothing.
func (s *Shaper) learnRoute(peer netip.Addr) error {
	if _, known := s.devices[peer]; known {
		return nil
	}
	self := s.config.Self
	if peer.Is4() != self.Is4() {
		return fmt.Errorf("the nodes mix IPv4 and IPv6 addresses: %s and %s", self, peer)
	}
	routes, err := s.links.RouteGet(peer.AsSlice())
	if err != nil || len(routes) == 0 {
		return fmt.Errorf("no route from %s to its peer %s: %w", self, peer, err)
	}
	if source, ok := netip.AddrFromSlice(routes[0].Src); ok && source.Unmap() != self {
		return fmt.Errorf("this host sends to its peer %s from %s, not from %s, so faults would miss that traffic; "+
			"give %[2]s as the host's address", peer, source.Unmap(), self)
	}
	device, err := s.links.LinkByIndex(routes[0].LinkIndex)
	if err != nil {
		return fmt.Errorf("cannot find the device that leads to %s: %w", peer, err)
	}
	s.devices[peer] = device.Attrs().Name
	return nil
}

// Close heals every link and removes all that the Shaper made.
func (s *Shaper) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil
	}
	s.closed = true
	err := s.firewall.remove(s.table)
	if s.holder != nil {
		err = errors.Join(err, s.holder.close())
	}
	s.hangUp()
	return err
}

func (s *Shaper) hangUp() {
	s.firewall.close()
	s.links.Close()
	s.claim.Close()
}

// Remove deletes what a killed process's Shaper left in this network namespace.
func Remove(tag string) error {
	firewall, links, err := dial(0)
	if err != nil {
		return err
	}
	defer firewall.close()
	defer links.Close()
	for _, family := range []uint8{unix.NFPROTO_IPV4, unix.NFPROTO_IPV6, unix.NFPROTO_NETDEV} {
		err = errors.Join(err, firewall.remove(table{family: family, name: tableName(tag)}))
	}
	return errors.Join(err, removeLanes(links, tag))
}

// digest shortens a tag to letters that fit in any kernel name.
func digest(tag string) string {
	sum := sha256.Sum256([]byte(tag))
	return fmt.Sprintf("%x", sum[:4])
}

func tableName(tag string) string { return "faultline-" + digest(tag) }
