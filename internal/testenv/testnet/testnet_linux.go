// Package testnet gives a test hosts of its own: network namespaces on a bridge
// that the machine's network cannot see.
package testnet

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/testenv"
)

const insideVariable = "FAULTLINE_TESTNET"

var (
	errUnavailable = errors.New("TestMain must call testnet.Main")
	networks       atomic.Int32
)

// Main runs a package's tests in new network, mount and process namespaces, so
// that nothing they make or start outlives them.
func Main(m *testing.M) {
	if os.Getenv(insideVariable) != "" {
		errUnavailable = settle()
		os.Exit(m.Run())
	}
	runtime.LockOSThread() // Pdeathsig is tied to the thread
	cmd := exec.Command("/proc/self/exe", os.Args[1:]...)
	cmd.Args[0] = os.Args[0]
	cmd.Env = append(os.Environ(), insideVariable+"=1")
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNET | unix.CLONE_NEWNS | unix.CLONE_NEWPID, Pdeathsig: unix.SIGKILL}
	if os.Geteuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= unix.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	if errUnavailable = cmd.Start(); errUnavailable != nil {
		os.Exit(m.Run())
	}
	_ = cmd.Wait()
	os.Exit(cmd.ProcessState.ExitCode())
}

func settle() error {
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return err
	}
	if err := unix.Mount("proc", "/proc", "proc", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, ""); err != nil {
		return err
	}
	return loopbackUp()
}

func loopbackUp() error {
	return netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}})
}

// Host is one network namespace, with one device named eth0.
type Host struct {
	Addr      netip.Addr
	Namespace netns.NsHandle
}

// Network is a bridge and its hosts. The test itself is on it too, at Addr.
type Network struct {
	Addr  netip.Addr
	Hosts []*Host
}

// New makes a network of IPv4 hosts that lasts until the test ends.
func New(t testing.TB, hosts int) *Network { return build(t, hosts, "10.213.%d.0/24") }

// New6 is like New, with IPv6.
func New6(t testing.TB, hosts int) *Network { return build(t, hosts, "fd00:f17:%d::/64") }

func build(t testing.TB, hosts int, pattern string) *Network {
	testenv.Need(t, "namespaces", errUnavailable)
	number := networks.Add(1)
	subnet := netip.MustParsePrefix(fmt.Sprintf(pattern, number%256))
	n := &Network{Addr: subnet.Addr().Next()}
	attributes := netlink.NewLinkAttrs()
	attributes.Name = fmt.Sprint("br", number)
	attributes.HardwareAddr = net.HardwareAddr{2, 0, 0, 0, 0, byte(number)} // or it would change as ports come and go
	bridge := &netlink.Bridge{LinkAttrs: attributes}
	check(t, netlink.LinkAdd(bridge))
	t.Cleanup(func() { _ = netlink.LinkDel(bridge) })
	check(t, configure(bridge.Name, n.Addr, subnet))
	for addr := n.Addr.Next(); len(n.Hosts) < hosts; addr = addr.Next() {
		h := &Host{Addr: addr}
		check(t, onSpareThread(func() (err error) {
			h.Namespace, err = netns.New()
			return err
		}))
		t.Cleanup(func() { h.Namespace.Close() })
		attributes := netlink.NewLinkAttrs()
		attributes.Name, attributes.MasterIndex, attributes.Flags = fmt.Sprint(bridge.Name, "p", len(n.Hosts)), bridge.Index, net.FlagUp
		veth := netlink.NewVeth(attributes)
		veth.PeerName, veth.PeerNamespace = "eth0", netlink.NsFd(h.Namespace)
		check(t, netlink.LinkAdd(veth))
		check(t, h.Do(func() error { return errors.Join(loopbackUp(), configure("eth0", addr, subnet)) }))
		n.Hosts = append(n.Hosts, h)
	}
	return n
}

func configure(device string, addr netip.Addr, subnet netip.Prefix) error {
	link, err := netlink.LinkByName(device)
	if err != nil {
		return err
	}
	address := &net.IPNet{IP: addr.AsSlice(), Mask: net.CIDRMask(subnet.Bits(), addr.BitLen())}
	return errors.Join(netlink.AddrAdd(link, &netlink.Addr{IPNet: address, Flags: unix.IFA_F_NODAD}), netlink.LinkSetUp(link))
}

// Do runs f on the host. The sockets and processes that f makes stay there.
func (h *Host) Do(f func() error) error {
	return onSpareThread(func() error {
		if err := netns.Set(h.Namespace); err != nil {
			return err
		}
		return f()
	})
}

// onSpareThread lets f change its thread's network namespace, and changes it back.
func onSpareThread(f func() error) error {
	runtime.LockOSThread()
	home, err := netns.Get()
	if err != nil {
		return err
	}
	defer home.Close()
	err = f()
	if err := netns.Set(home); err != nil {
		return err
	}
	runtime.UnlockOSThread()
	return err
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
