package ssh

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/nemesis/network"
)

// runVariable holds the run's folder, in all that an agent starts.
const runVariable = "FAULTLINE_RUN_DIR"

const killPatience = 30 * time.Second

// sweep removes a run's folder, and first what an agent that was killed could not:
// its processes and its faults. It returns how many processes it killed.
func sweep(dir string) (int, error) {
	killed := map[int]bool{}
	deadline := time.Now().Add(killPatience)
	for left := strays(dir); len(left) > 0; left = strays(dir) {
		if time.Now().After(deadline) {
			return len(killed), fmt.Errorf("the processes %v did not die within %v", left, killPatience)
		}
		for _, pid := range left {
			// The handle stays with the process, so the second look makes sure that the id is not another's by now.
			if process, err := os.FindProcess(pid); err == nil {
				if belongs(pid, dir) && process.Kill() == nil {
					killed[pid] = true
				}
				_ = process.Release()
			}
		}
		time.Sleep(pollEvery)
	}
	var err error
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if tag, readErr := os.ReadFile(filepath.Join(dir, entry.Name(), "tag")); readErr == nil && strings.HasPrefix(entry.Name(), "node-") {
			err = errors.Join(err, network.Remove(strings.TrimSuffix(string(tag), "\n")))
		}
	}
	if err != nil {
		return len(killed), err // the folder stays, so that the next try finds the tags
	}
	return len(killed), agent.RemoveFolder(dir)
}

func strays(dir string) (pids []int) {
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil && pid != os.Getpid() && belongs(pid, dir) {
			pids = append(pids, pid)
		}
	}
	return pids
}

// belongs reports whether a process is a run's. Redis and others write their title
// over their environment, so one that works in the run's folder counts too, unless
// it has a terminal or came by SSH: that is a person looking around.
func belongs(pid int, dir string) bool {
	proc := "/proc/" + strconv.Itoa(pid)
	environ, _ := os.ReadFile(proc + "/environ")
	variables := strings.Split(string(environ), "\x00")
	program, _ := os.Readlink(proc + "/exe")
	if slices.Contains(variables, runVariable+"="+dir) || strings.HasPrefix(program, dir+"/") {
		return true
	}
	if workDir, _ := os.Readlink(proc + "/cwd"); !strings.HasPrefix(workDir, dir+"/") {
		return false
	}
	const terminalField = 4 // counted after the name, which may hold anything
	stat, _ := os.ReadFile(proc + "/stat")
	fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
	return len(fields) > terminalField && string(fields[terminalField]) == "0" &&
		!slices.ContainsFunc(variables, func(v string) bool { return strings.HasPrefix(v, "SSH_CONNECTION=") })
}
