package roaming

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/google/nftables/xt"
	"github.com/hashicorp/yamux"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const synQueue = 1

// ServeGateway runs a program as a gateway's child, and exits as the program does.
// It returns only an error.
func ServeGateway(hosts string, argv []string) error {
	linkFile := os.NewFile(linkDescriptor, "link")
	link, err := net.FileConn(linkFile)
	linkFile.Close()
	// What follows must never be done to a network or to mounts that others share.
	devices, _ := net.Interfaces()
	if err != nil || len(devices) == 0 || slices.ContainsFunc(devices, func(d net.Interface) bool { return d.Flags&net.FlagUp != 0 }) {
		return errors.New("only faultline itself can run " + GatewayCommand)
	}
	session, err := yamux.Client(link, muxConfig())
	if err != nil {
		return err
	}
	if err := nameNodes(hosts); err != nil {
		return fmt.Errorf("cannot give the client program the nodes' names: %w", err)
	}
	if err := startGateway(func(address netip.AddrPort) (net.Conn, error) { return askToDial(session, address) }); err != nil {
		return fmt.Errorf("cannot read the client program's connections, which needs the kernel's nfnetlink_queue: %w", err)
	}
	if err := catchConnections(nftables.TableFamilyIPv4, "0.0.0.0/0"); err != nil {
		return fmt.Errorf("cannot catch the client program's connections, which needs the kernel's nft_queue or xt_NFQUEUE: %w", err)
	}
	if strings.Contains(hosts, ":") {
		if err := catchConnections(nftables.TableFamilyIPv6, "::/0"); err != nil {
			return fmt.Errorf("cannot catch the client program's connections on IPv6: %w", err)
		}
	}
	return runProgram(argv)
}

func runProgram(argv []string) error {
	runtime.LockOSThread() // capabilities are a thread's, and the program must not inherit them
	_ = unix.Prctl(unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_CLEAR_ALL, 0, 0, 0)
	program := exec.Command(argv[0], argv[1:]...)
	program.Stdin, program.Stdout, program.Stderr = os.Stdin, os.Stdout, os.Stderr
	program.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := program.Run(); program.ProcessState == nil || !program.ProcessState.Exited() {
		return fmt.Errorf("the client program: %w", err)
	}
	os.Exit(program.ProcessState.ExitCode())
	return nil
}

// nameNodes covers /etc/hosts, in this mount namespace alone, with a copy that begins with the nodes.
func nameNodes(hosts string) error {
	const path = "/etc/hosts"
	machine, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	file, err := os.CreateTemp("", "faultline-hosts-")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.WriteString(hosts + string(machine))
	if err := errors.Join(err, file.Chmod(0o644), file.Close()); err != nil {
		return err
	}
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, ""); err != nil {
		return err
	}
	return unix.Mount(file.Name(), path, "", unix.MS_BIND, "")
}

// catchConnections makes every address of a family local, and sends each SYN to the queue.
func catchConnections(family nftables.TableFamily, everywhere string) error {
	const loopbackIndex = 1
	if err := netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: loopbackIndex}}); err != nil {
		return err
	}
	_, all, _ := net.ParseCIDR(everywhere)
	route := netlink.Route{LinkIndex: loopbackIndex, Dst: all, Type: unix.RTN_LOCAL, Scope: unix.RT_SCOPE_HOST, Table: unix.RT_TABLE_LOCAL}
	if err := netlink.RouteAdd(&route); err != nil {
		return err
	}
	// A kernel may have either form of the rule. The second takes a struct xt_NFQ_info_v3.
	info := xt.Unknown(append(binary.NativeEndian.AppendUint16(binary.NativeEndian.AppendUint16(nil, synQueue), 1), 0, 0, 0, 0))
	if addSYNRule(family, &expr.Queue{Num: synQueue, Total: 1}) == nil {
		return nil
	}
	return addSYNRule(family, &expr.Target{Name: "NFQUEUE", Rev: 3, Info: &info})
}

func addSYNRule(family nftables.TableFamily, enqueue expr.Any) error {
	const flagsOffset, syn, ack = 13, 0x02, 0x10
	var batch nftables.Conn
	table := batch.AddTable(&nftables.Table{Family: family, Name: "faultline"})
	chain := batch.AddChain(&nftables.Chain{
		Table: table, Name: "connect", Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookOutput, Priority: nftables.ChainPriorityFilter,
	})
	batch.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: []expr.Any{
		&expr.Meta{Key: expr.MetaKeyL4PROTO, Register: 1},
		&expr.Cmp{Register: 1, Data: []byte{unix.IPPROTO_TCP}},
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: flagsOffset, Len: 1},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 1, Mask: []byte{syn | ack}, Xor: []byte{0}},
		&expr.Cmp{Register: 1, Data: []byte{syn}},
		enqueue,
	}})
	return batch.Flush()
}
