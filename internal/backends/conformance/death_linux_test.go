package conformance

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/docker/docker/api/types/container"
	"github.com/docker/docker/api/types/filters"
	"github.com/docker/docker/api/types/image"
	"github.com/docker/docker/api/types/network"
	"github.com/docker/docker/api/types/volume"
	"github.com/docker/docker/client"
	"github.com/google/go-cmp/cmp"
	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv/testssh"
)

const healingBound = 15 * time.Second

const partitioned = `
system: quorum
nodes: 2
rate: 5
duration: 10m
schedule:
  - {kind: delay, at: 0s, shape: all, delay: 5ms}
  - {kind: partition, at: 0s, shape: one}
`

// An ending is a way for a run to lose its controller.
type ending struct {
	name string
	end  func(*testing.T, site, *controller)
	// tidy says that the controller lives to clean up.
	tidy bool
}

func signal(sig syscall.Signal) func(*testing.T, site, *controller) {
	return func(t *testing.T, _ site, c *controller) { check(t, c.Process.Signal(sig)) }
}

// cutOff drops all that the controller sends to SSH hosts. Elsewhere the stream is
// no network connection, and a frozen controller gives the same silence.
func cutOff(t *testing.T, s site, c *controller) {
	if s.on != spec.OnSSH {
		check(t, c.Process.Signal(syscall.SIGSTOP))
		return
	}
	for _, host := range s.servers.Hosts {
		route := &netlink.Route{Type: unix.RTN_BLACKHOLE, Dst: &net.IPNet{IP: host.Addr.AsSlice(), Mask: net.CIDRMask(32, 32)}}
		check(t, netlink.RouteAdd(route))
		c.restore = append(c.restore, func() { check(t, netlink.RouteDel(route)) })
	}
}

func TestHostsHealWithoutTheirController(t *testing.T) {
	var all sync.WaitGroup
	for _, e := range []ending{{"killed", signal(syscall.SIGKILL), false}, {"cut off", cutOff, false}, {"interrupted", signal(syscall.SIGINT), true}} {
		all.Go(func() { t.Run(e.name, func(t *testing.T) { onEachBackend(t, 2, e.test) }) })
	}
	all.Wait()
}

func (e ending) test(t *testing.T, s site) {
	s.addOthersRule(t)
	before := s.firewalls(t)
	c := s.command(t, "run", testssh.Write(t, t.TempDir()+"/test.yaml", partitioned), "--out", "run")
	mark := "CONFORMANCE_RUN=" + c.Dir
	c.Env = append(c.Env, mark)
	check(t, c.Start())
	eventually(t, "the partition starts", func() bool {
		history, _ := os.ReadFile(filepath.Join(c.Dir, "run", "history.jsonl"))
		return strings.Contains(string(history), "start-partition")
	})
	running := func() int { return s.processes(t, c, mark) }
	if running() < 2 || s.on == spec.OnSSH && slices.Equal(before, s.firewalls(t)) {
		t.Fatal("the test cannot see the run's processes or rules")
	}
	e.end(t, s, c)
	ended := time.Now()
	eventually(t, "the hosts heal and stop", func() bool { return running() == 0 && slices.Equal(before, s.firewalls(t)) })
	t.Logf("healed after %v", time.Since(ended).Round(10*ms))
	if !e.tidy {
		if time.Since(ended) > healingBound {
			t.Errorf("that is over %v", healingBound)
		}
		_ = c.Process.Kill()
	}
	_ = c.Wait()
	for _, restore := range c.restore {
		restore()
	}
	if _, err := os.Stat(filepath.Join(c.Dir, "run", "report.html")); e.tidy && err != nil {
		t.Errorf("there is no report: %v", c)
	}
	if !e.tidy {
		if clean := s.command(t, "clean"); clean.Run() != nil {
			t.Error(clean)
		}
	}
	if diff := cmp.Diff([]string(nil), s.inDocker(t, c, false)); diff != "" {
		t.Errorf("left in Docker:\n%s", diff)
	}
}

// processes counts what runs for a controller: agents and nodes, or their containers.
func (s site) processes(t *testing.T, c *controller, mark string) (count int) {
	if s.on == spec.OnDocker {
		return len(s.inDocker(t, c, true))
	}
	dirs, _ := filepath.Glob("/proc/[0-9]*")
	for _, dir := range dirs {
		environ, _ := os.ReadFile(dir + "/environ")
		command, _ := os.ReadFile(dir + "/cmdline")
		if s.on == spec.OnLocal {
			// The hub holds only the bridge, and stays for as long as the controller does.
			if strings.Contains(string(environ), mark+"\x00") && filepath.Base(dir) != fmt.Sprint(c.Process.Pid) && !strings.Contains(string(command), "local-hub") {
				count++
			}
			continue
		}
		for _, host := range s.servers.Hosts {
			if strings.Contains(string(environ), fmt.Sprintf(" %s 22\x00", host.Addr)) {
				count++
			}
		}
	}
	return count
}

func (s site) inDocker(t *testing.T, c *controller, onlyRunning bool) (found []string) {
	if s.on != spec.OnDocker {
		return nil
	}
	engine, err := client.NewClientWithOpts(client.FromEnv, client.WithAPIVersionNegotiation())
	check(t, err)
	defer engine.Close()
	hostname, _ := os.Hostname()
	namespace, _ := os.Readlink("/proc/self/ns/pid")
	ours := filters.NewArgs(filters.Arg("label", fmt.Sprint("faultline.pid=", c.Process.Pid)), filters.Arg("label", "faultline.machine="+hostname+"/"+namespace))
	containers, err := engine.ContainerList(t.Context(), container.ListOptions{All: !onlyRunning, Filters: ours})
	check(t, err)
	for _, one := range containers {
		found = append(found, "container "+one.ID)
	}
	if onlyRunning {
		return found
	}
	networks, err := engine.NetworkList(t.Context(), network.ListOptions{Filters: ours})
	check(t, err)
	images, err := engine.ImageList(t.Context(), image.ListOptions{All: true, Filters: ours})
	check(t, err)
	volumes, err := engine.VolumeList(t.Context(), volume.ListOptions{Filters: ours})
	check(t, err)
	if len(networks)+len(images)+len(volumes.Volumes) > 0 {
		found = append(found, fmt.Sprintf("%d networks, %d images, %d volumes", len(networks), len(images), len(volumes.Volumes)))
	}
	return found
}

func (s site) eachFirewall(t *testing.T, use func(*nftables.Conn)) {
	if s.on != spec.OnSSH {
		return
	}
	for _, host := range s.servers.Hosts {
		use(&nftables.Conn{NetNS: int(host.Namespace)})
	}
}

func (s site) addOthersRule(t *testing.T) {
	s.eachFirewall(t, func(firewall *nftables.Conn) {
		table := firewall.AddTable(&nftables.Table{Name: "theirs", Family: nftables.TableFamilyIPv4})
		chain := firewall.AddChain(&nftables.Chain{
			Name: "input", Table: table, Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookInput, Priority: nftables.ChainPriorityFilter,
		})
		firewall.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: []expr.Any{&expr.Verdict{Kind: expr.VerdictAccept}}})
		check(t, firewall.Flush())
	})
}

// firewalls lists every host's tables, and the rules that were there first.
func (s site) firewalls(t *testing.T) (items []string) {
	s.eachFirewall(t, func(firewall *nftables.Conn) {
		tables, err := firewall.ListTables()
		check(t, err)
		for _, table := range tables {
			rules, _ := firewall.GetRules(table, &nftables.Chain{Name: "input"})
			items = append(items, fmt.Sprint(table.Name, len(rules)))
		}
	})
	return items
}
