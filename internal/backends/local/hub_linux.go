package local

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"syscall"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/backends/agent"
)

const (
	subnetBits = 16
	maxHosts   = 1<<(32-subnetBits) - 2
)

// address is never given twice, so a late packet cannot reach the wrong node.
func address(number uint16) netip.Addr {
	return netip.AddrFrom4([4]byte{10, 77, byte(number >> 8), byte(number)})
}

func hardwareAddress(number uint16) net.HardwareAddr {
	return append(net.HardwareAddr{2, 0}, address(number).AsSlice()...)
}

type hub struct {
	executable string
	namespace  netns.NsHandle
	links      *netlink.Handle
	bridge     *netlink.Bridge
	hosts      map[uint16]*host
}

type host struct {
	links  *netlink.Handle // inside its namespace
	device int
	cable  *netlink.Veth
	agent  *exec.Cmd
}

// ServeHub is the hub, with the controller on its standard input. It removes dir when it ends.
func ServeHub(dir string) error {
	conn, err := net.FileConn(os.Stdin)
	socket, isUnix := conn.(*net.UnixConn)
	if err != nil || !isUnix || os.Getpid() != 1 {
		return errors.New("only faultline itself can run " + HubCommand)
	}
	runtime.LockOSThread() // the thread visits each new host's namespace
	answer := func(err error) {
		if err == nil {
			err = errors.New(hubDone)
		}
		_, _ = socket.Write([]byte(err.Error())) // the next read notices a controller that is gone
	}
	h := &hub{hosts: map[uint16]*host{}}
	if err := h.open(); err != nil {
		answer(err)
		return nil
	}
	answer(nil)
	for {
		number, stream, err := readRequest(socket)
		switch {
		case err != nil:
			return h.close(dir)
		case stream == nil:
			answer(h.remove(number))
		default:
			answer(h.add(number, stream))
			stream.Close()
		}
	}
}

func readRequest(socket *net.UnixConn) (number uint16, stream *os.File, err error) {
	request, control := make([]byte, 2), make([]byte, unix.CmsgSpace(4))
	_, controlBytes, _, _, err := socket.ReadMsgUnix(request, control)
	if err != nil {
		return 0, nil, err
	}
	if messages, _ := unix.ParseSocketControlMessage(control[:controlBytes]); len(messages) == 1 {
		fds, err := unix.ParseUnixRights(&messages[0])
		if err != nil {
			return 0, nil, err
		}
		stream = os.NewFile(uintptr(fds[0]), "stream")
	}
	return binary.BigEndian.Uint16(request), stream, nil
}

// threadNamespace does not go by ids, which differ in a /proc from outside.
func threadNamespace() (netns.NsHandle, error) { return netns.GetFromPath("/proc/thread-self/ns/net") }

func (h *hub) open() (err error) {
	if h.executable, err = os.Executable(); err != nil {
		return err
	}
	if h.namespace, err = threadNamespace(); err != nil {
		return err
	}
	if h.links, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
		return err
	}
	// Mounts must not spread back to the machine, as they would for root.
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, ""); err != nil && !errors.Is(err, unix.EINVAL) {
		return fmt.Errorf("cannot make mounts private: %w", err)
	}
	quietenIPv6()
	h.bridge = &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs()}
	h.bridge.Name, h.bridge.Flags = "bridge", net.FlagUp
	if err := h.links.LinkAdd(h.bridge); err != nil {
		return fmt.Errorf("cannot make a bridge: %w", err)
	}
	return nil
}

// quietenIPv6 keeps it off new devices in the thread's namespace. Link-local
// addresses would give nodes a way round the faults.
func quietenIPv6() {
	_ = os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("1"), 0) // the kernel may have no IPv6
}

func (h *hub) add(number uint16, stream *os.File) error {
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		return fmt.Errorf("cannot make a network namespace: %w", err)
	}
	made := &host{agent: exec.Command(h.executable, HostCommand)}
	made.agent.Stdin, made.agent.Stdout, made.agent.Stderr = stream, stream, os.Stderr
	made.agent.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWPID | unix.CLONE_NEWNS | unix.CLONE_NEWUTS | unix.CLONE_NEWIPC}
	err := h.wire(number, made)
	if err == nil {
		err = made.agent.Start()
	}
	if err = errors.Join(err, netns.Set(h.namespace)); err != nil {
		return fmt.Errorf("cannot make a local host: %w", err)
	}
	h.hosts[number] = made
	return nil
}

// wire joins the thread's namespace to the bridge.
func (h *hub) wire(number uint16, made *host) error {
	namespace, err := threadNamespace()
	if err != nil {
		return err
	}
	defer namespace.Close()
	if made.links, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
		return err
	}
	quietenIPv6()
	made.cable = netlink.NewVeth(netlink.NewLinkAttrs())
	made.cable.Name, made.cable.Flags, made.cable.MasterIndex = "host"+strconv.Itoa(int(number)), net.FlagUp, h.bridge.Index
	made.cable.PeerName, made.cable.PeerHardwareAddr, made.cable.PeerNamespace = "eth0", hardwareAddress(number), netlink.NsFd(namespace)
	if err := h.links.LinkAdd(made.cable); err != nil {
		return fmt.Errorf("cannot make a veth pair: %w", err)
	}
	device, err := made.links.LinkByName("eth0")
	if err != nil {
		return err
	}
	made.device = device.Attrs().Index
	loopback := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}}
	subnet := &net.IPNet{IP: address(number).AsSlice(), Mask: net.CIDRMask(subnetBits, 32)}
	err = errors.Join(made.links.AddrAdd(device, &netlink.Addr{IPNet: subnet}), made.links.LinkSetUp(device), made.links.LinkSetUp(loopback))
	for otherNumber, other := range h.hosts {
		err = errors.Join(err, made.introduce(otherNumber), other.introduce(number))
	}
	return err
}

// introduce spares the host ARP, whose table is shared by all namespaces and by
// default has room for only 32 hosts that all talk to each other.
func (h *host) introduce(number uint16) error {
	return h.links.NeighSet(&netlink.Neigh{
		LinkIndex: h.device, State: netlink.NUD_PERMANENT, IP: address(number).AsSlice(), HardwareAddr: hardwareAddress(number),
	})
}

// remove leaves the cable to go with the namespace, which is quicker than deleting it.
func (h *hub) remove(number uint16) error {
	if gone := h.hosts[number]; gone != nil {
		delete(h.hosts, number)
		gone.links.Close()
		_ = gone.agent.Process.Kill() // it has cleaned up, or never will
		go func() { _ = gone.agent.Wait() }()
	}
	return nil
}

// close gives the agents, whose streams have closed too, time for their tear-down commands.
func (h *hub) close(dir string) error {
	for _, left := range h.hosts {
		_ = left.agent.Process.Signal(syscall.SIGTERM)
	}
	for _, left := range h.hosts {
		_ = left.agent.Wait()
	}
	return agent.RemoveFolder(dir)
}

// ServeHost is a local host's first process: an agent with a /proc of its own.
func ServeHost() error {
	if os.Getpid() != 1 {
		return errors.New("only faultline itself can run " + HostCommand)
	}
	// A container that hides parts of /proc forbids this. Only the clock fault needs it,
	// and a change of user without root.
	_ = unix.Mount("proc", "/proc", "proc", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "")
	return agent.Serve(os.Stdin, os.Stdout)
}
