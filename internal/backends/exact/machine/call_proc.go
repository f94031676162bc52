//go:build linux && amd64

package machine

import (
	"bytes"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// The files of /proc and /sys. A few are the same in every run, and are left alone. Some
// that programs need are replaced by a file in memory. All others are said not to exist.

const (
	residentBytes = 64 << 20
	virtualBytes  = 1 << 30
)

// steadyFiles are patterns, in which "/proc/self" stands for any process or thread.
var steadyFiles = []string{
	"/proc/version", "/proc/filesystems", "/proc/mounts", "/proc/sys/*/*", "/proc/sys/net/*/*",
	"/proc/self/cmdline", "/proc/self/environ", "/proc/self/comm", "/proc/self/auxv", "/proc/self/exe", "/proc/self/limits", "/proc/self/mounts",
	"/proc/self/*id_map", "/proc/self/setgroups", "/proc/self/oom_*adj", "/proc/self/coredump_filter", "/proc/self/fd/*", "/proc/self/ns/*",
	"/sys/kernel/mm/transparent_hugepage/*",
}

// unsteadyFiles match those patterns, but change.
var unsteadyFiles = []string{"/proc/sys/fs/*-nr", "/proc/sys/fs/*-state", "/proc/sys/kernel/ns_last_pid"}

func isKernelFile(name string) bool {
	return strings.HasPrefix(name, "/proc/") || strings.HasPrefix(name, "/sys/")
}

func matchesAny(patterns []string, name string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		matches, _ := path.Match(pattern, name) // the patterns are well formed
		return matches
	})
}

// asOwn returns the path that a process's or a thread's file has under /proc/self.
func asOwn(name string) string {
	parts := strings.Split(name, "/")
	if len(parts) < 3 || parts[1] != "proc" || !strings.HasSuffix(parts[2], "self") && strings.Trim(parts[2], "0123456789") != "" {
		return name
	}
	if parts = parts[3:]; len(parts) > 2 && parts[0] == "task" {
		parts = parts[2:]
	}
	return path.Join("/proc/self", path.Join(parts...))
}

func (t *thread) openKernelFile(name string, flags int) outcome {
	own := asOwn(name)
	throughLink := strings.HasPrefix(own, "/proc/self/fd") || strings.HasPrefix(own, "/proc/self/root/") || strings.HasPrefix(own, "/proc/self/cwd/")
	switch {
	case flags&unix.O_ACCMODE != unix.O_RDONLY || flags&unix.O_PATH != 0 || throughLink && !strings.HasPrefix(own, "/proc/self/fdinfo"):
		return pass
	case own == "/proc" || own == "/proc/self" || own == "/proc/self/task":
		return pass
	case matchesAny(steadyFiles, own) && !matchesAny(unsteadyFiles, own):
		return pass
	}
	content, made := t.inventFile(own)
	if steady := steadiers()[own]; steady != nil {
		fd := t.perform()
		real := t.copyOf(int(fd))
		if real == nil {
			return result(fd)
		}
		content, made = steady(readAll(real.fd)), true
		t.try(unix.SYS_CLOSE, uint64(fd))
		real.number = -1
	}
	if !made {
		return failure(unix.ENOENT)
	}
	var memfdFlags uint64
	if flags&unix.O_CLOEXEC != 0 {
		memfdFlags = unix.MFD_CLOEXEC
	}
	fd := t.try(unix.SYS_MEMFD_CREATE, t.scratch([]byte{0}), memfdFlags)
	if f := t.copyOf(int(fd)); f != nil {
		_, _ = unix.Pwrite(f.fd, []byte(content), 0) // if memory is that short, an empty file is the least of it
	}
	return result(fd)
}

func readAll(fd int) string {
	var content bytes.Buffer
	for buffer := make([]byte, 16<<10); ; {
		n, _ := unix.Read(fd, buffer)
		if n <= 0 {
			return content.String()
		}
		content.Write(buffer[:n])
	}
}

func (t *thread) inventFile(name string) (content string, made bool) {
	up := uptime + t.host().now()
	switch name {
	case "/proc/meminfo":
		return fmt.Sprintf("MemTotal: %d kB\nMemFree: %d kB\nMemAvailable: %[2]d kB\nBuffers: 0 kB\nCached: 0 kB\nSwapTotal: 0 kB\nSwapFree: 0 kB\nHugepagesize: 2048 kB\n",
			memoryBytes>>10, freeBytes>>10), true
	case "/proc/cpuinfo":
		for i := range processors {
			content += fmt.Sprintf("processor\t: %d\nmodel name\t: faultline\ncpu MHz\t\t: 1000.000\nphysical id\t: 0\ncore id\t\t: %[1]d\n\n", i)
		}
		return content, true
	case "/proc/stat":
		content = fmt.Sprintf("cpu  0 0 0 %d 0 0 0 0 0 0\n", processors*up/tick)
		for i := range processors {
			content += fmt.Sprintf("cpu%d 0 0 0 %d 0 0 0 0 0 0\n", i, up/tick)
		}
		return content + fmt.Sprintf("btime %d\n", (Epoch-uptime)/time.Second), true
	case "/proc/uptime":
		return fmt.Sprintf("%.2f %.2[1]f\n", up.Seconds()), true
	case "/proc/loadavg":
		return "0.00 0.00 0.00 1/1 1\n", true
	case "/proc/self/statm":
		return fmt.Sprintf("%d %d 0 0 0 %[2]d 0\n", virtualBytes/pageBytes, residentBytes/pageBytes), true
	case "/proc/sys/kernel/random/uuid":
		return formatUUID(t.process.random.Uint64(), t.process.random.Uint64()), true
	case "/proc/sys/kernel/random/boot_id":
		return formatUUID(uint64(t.machine().key), uint64(t.machine().key.With(0))), true
	case "/sys/devices/system/cpu/online", "/sys/devices/system/cpu/possible", "/sys/devices/system/cpu/present":
		return fmt.Sprintf("0-%d\n", processors-1), true
	}
	return "", false
}

func formatUUID(a, b uint64) string {
	return fmt.Sprintf("%08x-%04x-4%03x-8%03x-%012x\n", a>>32, a>>16&0xffff, a&0xfff, b>>52, b&(1<<48-1))
}

// steadiers returns, for the files that are partly true, what takes the rest out.
func steadiers() map[string]func(string) string {
	return map[string]func(string) string{"/proc/self/stat": steadyStat, "/proc/self/status": steadyStatus, "/proc/self/maps": steadyMaps}
}

func steadyStat(stat string) string {
	// The places of fields, counted from the state.
	const lastID, threads, started, virtual, resident, stack = 5, 17, 19, 20, 21, 25
	name := stat[:strings.LastIndexByte(stat, ')')+1]
	fields := strings.Fields(stat[len(name):])
	for i, field := range fields {
		switch {
		case i == 0 && field != "Z":
			fields[i] = "S"
		case i == started:
			fields[i] = fmt.Sprint(int64(uptime / tick))
		case i == virtual:
			fields[i] = fmt.Sprint(virtualBytes)
		case i == resident:
			fields[i] = fmt.Sprint(residentBytes / pageBytes)
		case i > lastID && i != threads && i != stack:
			fields[i] = "0"
		}
	}
	return name + " " + strings.Join(fields, " ") + "\n"
}

func steadyStatus(status string) string {
	var kept strings.Builder
	for line := range strings.Lines(status) {
		switch key, _, _ := strings.Cut(line, ":"); key {
		case "Name", "Umask", "Tgid", "Pid", "PPid", "Uid", "Gid", "Groups", "NSpid", "Threads", "SigBlk", "SigIgn", "SigCgt", "CapEff", "CapPrm":
			kept.WriteString(line)
		}
	}
	return kept.String() + fmt.Sprintf("State:\tS (sleeping)\nTracerPid:\t0\nVmSize:\t%d kB\nVmRSS:\t%d kB\n", virtualBytes>>10, residentBytes>>10)
}

func steadyMaps(maps string) string {
	const device, name = 3, 5
	var kept strings.Builder
	for line := range strings.Lines(maps) {
		if fields := strings.Fields(line); len(fields) >= name {
			kept.WriteString(strings.Join(slices.Concat(fields[:device], []string{"00:00", "0"}, fields[name:]), " ") + "\n")
		}
	}
	return kept.String()
}
