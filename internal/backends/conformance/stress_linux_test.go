package conformance

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/ssh"
	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

func script(t *testing.T, dir, name, body string) backend.Upload {
	path := filepath.Join(dir, name)
	check(t, os.WriteFile(path, []byte("#!/bin/sh\n"+body+"\n"), 0o755))
	return backend.Upload{Path: path}
}

func (r *rig) run(t *testing.T, node string, argv ...string) string {
	t.Helper()
	output, err := r.probe(node).Agent.Run(t.Context(), agent.Process{Argv: argv})
	check(t, err)
	return output
}

func TestAThousandStackedFaultsNeitherHangNorLeak(t *testing.T) {
	onEachBackend(t, 2, func(t *testing.T, s site) {
		gauge := script(t, t.TempDir(), "gauge", `set -- /proc/$PPID/fd/*; echo $#; grep -c : /proc/net/dev; awk '/^RssAnon/ { print $2 }' /proc/$PPID/status`)
		r := s.startWith(t, []backend.Upload{gauge}, "n1", "n2")
		measure := func() (descriptors, devices, kilobytes int) {
			_, err := fmt.Sscan(r.run(t, "n2", "./gauge"), &descriptors, &devices, &kilobytes)
			check(t, err)
			return descriptors, devices, kilobytes
		}
		descriptors, devices, kilobytes := measure()
		call[bool](t, r, "n1", "Flood", r.addresses("n2"))
		r.do(t, cluster.Pause, "n2") // the reader stalls, so the stream and the datagrams back up
		stack := []nemesis.Fault{
			{Kind: nemesis.Delay, Shape: nemesis.All, Delay: text.Duration(20 * ms), Jitter: text.Duration(10 * ms)},
			{Kind: nemesis.Loss, Shape: nemesis.All, Chance: 0.1},
			{Kind: nemesis.Duplicate, Shape: nemesis.All, Chance: 0.2},
			{Kind: nemesis.Reorder, Shape: nemesis.All, Chance: 0.2, Delay: text.Duration(10 * ms)},
			{Kind: nemesis.Partition, Shape: nemesis.One, Nodes: []string{"n1"}},
		}
		random := rand.New(rand.NewPCG(1, 2))
		for range 1000 {
			random.Shuffle(len(stack), func(i, j int) { stack[i], stack[j] = stack[j], stack[i] })
			r.Apply(cluster.Change{Action: cluster.SetNetwork, Network: nemesis.Network{Faults: append([]nemesis.Fault{}, stack[:2+random.IntN(4)]...)}})
			r.setNetwork(t)
		}
		r.do(t, cluster.Kill, "n1", "n2")
		r.do(t, cluster.Restart, "n1", "n2")
		if took := fastest(r.send(t, "n1", "n2", Burst{Way: datagram, Count: 50, Gap: ms}, 50)); took > 10*ms {
			t.Errorf("after healing, the fastest packet took %v", took)
		}
		const netemLanes, slackKilobytes = 2, 100_000
		eventually(t, "the agent holds no more descriptors than before", func() bool {
			now, _, _ := measure()
			return now <= descriptors
		})
		if _, nowDevices, nowKilobytes := measure(); nowDevices > devices+netemLanes || nowKilobytes > kilobytes+slackKilobytes {
			t.Errorf("devices went from %d to %d, and memory from %d kB to %d kB", devices, nowDevices, kilobytes, nowKilobytes)
		}
	})
}

func TestOddWordsReachTheProgramAsTyped(t *testing.T) {
	const odd = `a b 'c' "d" $(echo e) ` + "`echo f`" + ` $HOME \n ; é=*`
	onEachBackend(t, 1, func(t *testing.T, s site) {
		if s.on == spec.OnSSH {
			s.open = ssh.Opener(&spec.SSH{Hosts: s.servers.Names, Config: spec.Path(s.servers.Config), Dir: filepath.Join(s.servers.Dir, odd)})
		}
		dir := filepath.Join(t.TempDir(), "from "+odd)
		check(t, os.MkdirAll(dir+"/folder "+odd, 0o755))
		inside := "folder " + odd + "/-" + odd
		check(t, os.WriteFile(filepath.Join(dir, inside), []byte("content"), 0o644))
		program := script(t, dir, odd, `printf '%s\0' "$(cat "$1")" "${0##*/}" "$@"`)
		r := s.startWith(t, []backend.Upload{program, {Path: dir + "/folder " + odd}}, odd)
		args := []string{inside, odd, "", "-x", "two\nlines"}
		output := r.run(t, odd, append([]string{r.probe(odd).Host.Paths[program.Path]}, args...)...)
		if diff := cmp.Diff(append([]string{"content", odd}, args...), strings.Split(strings.TrimSuffix(output, "\x00"), "\x00")); diff != "" {
			t.Error(diff)
		}
	})
}
