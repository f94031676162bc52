//go:build linux && amd64

package exact

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"runtime/debug"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/exact/machine"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/engine/cluster"
)

// This file holds the processes of faultline's own that run inside the machine.

// enterMachine returns the process's standard input and output. They do not block, as a
// goroutine that waited in a call would keep the only processor from the others.
func enterMachine(command string) (in, out *os.File, err error) {
	if _, err := findHost(controllerHost, false); err != nil {
		return nil, nil, errors.New("only faultline itself can run " + command)
	}
	// Fewer threads and collections make fewer calls, each of which is costly here.
	runtime.GOMAXPROCS(1)
	debug.SetGCPercent(800)
	agent.RunSimulated()
	var files [2]*os.File
	for i := range files {
		fd, dupErr := unix.FcntlInt(uintptr(i), unix.F_DUPFD_CLOEXEC, 3) // Go has made up its mind about the first three
		err = cmp.Or(err, dupErr, unix.SetNonblock(fd, true))
		files[i] = os.NewFile(uintptr(fd), "link")
	}
	return files[0], files[1], err
}

func findHost(node string, becomeAgent bool) (netip.Addr, error) {
	name, err := unix.BytePtrFromString(node)
	if err != nil {
		return netip.Addr{}, err
	}
	var become uintptr
	if becomeAgent {
		become = 1
	}
	address, _, errno := unix.RawSyscall(machine.HostCall, uintptr(unsafe.Pointer(name)), become, 0)
	if errno != 0 {
		return netip.Addr{}, errno
	}
	return netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, uint32(address)))), nil
}

// ServeController runs the cluster that start makes, with the supervisor on its standard input
// and output. That cluster must bear with a goroutine that waits in Next while others use it.
func ServeController(start func(Job, backend.Opener, cluster.Log) (cluster.Cluster, error)) error {
	in, out, err := enterMachine(ControllerCommand)
	if err != nil {
		return err
	}
	registerEffects()
	requests, send := gob.NewDecoder(in), newSender(stdio.NewWriter(out, math.MaxInt))
	var job Job
	if err := requests.Decode(&job); err != nil {
		return err
	}
	c, err := start(job, openHosts, func(node string, _ time.Duration, line string) {
		send(reply{Logs: []logLine{{Node: node, Text: line}}})
	})
	if send(reply{Answers: true, Problem: describe(err)}); err == nil {
		go func() {
			for {
				var r reply
				r.setEvent(c.Next(context.Background(), c.Now()+time.Hour))
				send(r)
			}
		}()
	}
	for {
		var q request
		if err := requests.Decode(&q); err != nil {
			return err
		}
		for _, o := range q.Orders {
			o.giveTo(c)
		}
		switch q.Verb {
		case verbMeasure:
			send(reply{Answers: true, Measured: c.Measure()})
		case verbClose:
			send(reply{Answers: true, Problem: describe(c.Close())})
		}
	}
}

// newSender returns a function that any goroutine may call, and that never waits.
func newSender(to *stdio.Writer) func(reply) {
	var mu sync.Mutex
	var encoded bytes.Buffer
	encoder := gob.NewEncoder(&encoded)
	return func(r reply) {
		mu.Lock()
		defer mu.Unlock()
		encoded.Reset()
		// Every reply can be encoded, and the writer has no limit.
		_ = encoder.Encode(r)
		_, _ = to.Write(append(binary.BigEndian.AppendUint32(nil, uint32(encoded.Len())), encoded.Bytes()...))
	}
}

// hosts implements backend.Backend.
type hosts struct{ paths map[string]string }

func openHosts(_ context.Context, config backend.Config) (backend.Backend, error) {
	h := hosts{map[string]string{}}
	for _, upload := range config.Uploads {
		h.paths[upload.Path] = upload.Path
	}
	return h, nil
}

func (h hosts) Add(_ context.Context, node string) (backend.Host, error) {
	address, err := findHost(node, false)
	ends, pairErr := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err := cmp.Or(err, pairErr); err != nil {
		return backend.Host{}, err
	}
	ours, theirs, stderr := os.NewFile(uintptr(ends[0]), "agent"), os.NewFile(uintptr(ends[1]), "controller"), &stdio.Tail{}
	defer theirs.Close()
	cmd := exec.Command(Executable, AgentCommand, node)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = theirs, theirs, stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWPID | unix.CLONE_NEWNS | unix.CLONE_NEWNET | unix.CLONE_NEWIPC | unix.CLONE_NEWUTS}
	if err := cmd.Start(); err != nil {
		ours.Close()
		return backend.Host{}, fmt.Errorf("cannot make a host: %w", err)
	}
	return backend.Host{
		Stream: ours, Address: address, Paths: h.paths, Stderr: stderr.String, Kind: backend.Namespaces, Fence: fenceDir, Dir: hostDir(address),
		Release: func() error {
			_ = cmd.Process.Kill() // it has cleaned up, or never will
			_ = cmd.Wait()
			return nil
		},
	}, nil
}

func (hosts) Close() error { return nil }

// ServeAgent is the first process of a node's host.
func ServeAgent(node string) error {
	in, out, err := enterMachine(AgentCommand)
	if err != nil || os.Getpid() != 1 {
		return cmp.Or(err, errors.New("only faultline itself can run "+AgentCommand))
	}
	address, err := findHost(node, true)
	if err := cmp.Or(err, unix.Mount("proc", "/proc", "proc", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, ""), addDevices(address)); err != nil {
		return err
	}
	return agent.Serve(in, out)
}

// addDevices is for programs that look for their own address; no packet ever crosses these.
// The device is a bridge, as that is up at once and needs no other end.
func addDevices(address netip.Addr) error {
	_ = os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("1"), 0) // the kernel may have no IPv6
	device := &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs()}
	device.Name, device.HardwareAddr = "eth0", append(net.HardwareAddr{2, 0}, address.AsSlice()...)
	subnet := &net.IPNet{IP: address.AsSlice(), Mask: net.CIDRMask(machine.Subnet().Bits(), 32)}
	if err := cmp.Or(netlink.LinkSetUp(loopback()), netlink.LinkAdd(device), netlink.AddrAdd(device, &netlink.Addr{IPNet: subnet}), netlink.LinkSetUp(device)); err != nil {
		return fmt.Errorf("cannot give the host its address: %w", err)
	}
	return nil
}
