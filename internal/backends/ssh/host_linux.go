package ssh

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/backends/agent"
)

const (
	// silencePatience is longer than the agent's, which has the more urgent work.
	silencePatience = 12 * time.Second
	// agentPatience leaves an agent time for its tear-down commands.
	agentPatience = 90 * time.Second
	pollEvery     = 20 * time.Millisecond
)

// Serve does the backend's work on a host, as root. A run is alive there while
// its keeper or an agent holds a shared lock on its folder.
func Serve(role, dir string) error {
	// A connection that breaks must not stop the cleaning up.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP, syscall.SIGPIPE)
	runs := dir
	if role == roleKeeper || role == roleAgent {
		runs = filepath.Dir(dir)
	}
	if !strings.HasSuffix(runs, runsDir) {
		return errors.New("only faultline itself can run " + HostCommand)
	}
	switch role {
	case roleKeeper:
		syscall.Umask(0o022) // nodes may run as other users; the folder of all runs keeps the machine's users out
		return keep(dir)
	case roleAgent:
		agent.EnterMountNamespace()
		alive, err := lock(dir, unix.LOCK_SH)
		if err != nil {
			return err
		}
		defer alive.Close()
		if err := os.Setenv(runVariable, dir); err != nil {
			return err
		}
		return agent.Serve(os.Stdin, os.Stdout)
	case roleClean, roleList:
		return cleanRuns(dir, role == roleList)
	}
	return fmt.Errorf("this faultline has no role %q; use the same version at both ends", role)
}

func sayFact(key, value string) {
	fmt.Printf("\n%s%s\t%s\n", factMark, key, value)
}

func lock(dir string, how int) (*os.File, error) {
	file, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		err = unix.Flock(int(file.Fd()), how)
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

func keep(dir string) error {
	var links []link
	if err := json.NewDecoder(os.Stdin).Decode(&links); err != nil {
		return err
	}
	alive, err := makeRun(dir)
	if err != nil {
		return err
	}
	if err = furnish(dir, links); err == nil {
		fmt.Println(keeperReady)
		awaitController()
	}
	alive.Close()
	for deadline := time.Now().Add(agentPatience); time.Now().Before(deadline); time.Sleep(pollEvery) {
		if dead, err := lock(dir, unix.LOCK_EX|unix.LOCK_NB); !errors.Is(err, unix.EWOULDBLOCK) {
			defer dead.Close()
			break
		}
	}
	_, sweepErr := sweep(dir)
	return errors.Join(err, sweepErr)
}

// makeRun keeps cleanRuns out, which would take the folder for dead before it is locked.
func makeRun(dir string) (*os.File, error) {
	all, err := lock(filepath.Dir(dir), unix.LOCK_SH)
	if err != nil {
		return nil, err
	}
	defer all.Close()
	if err := os.Mkdir(dir, 0o755); err != nil {
		return nil, err
	}
	return lock(dir, unix.LOCK_SH)
}

func furnish(dir string, links []link) error {
	store := filepath.Dir(filepath.Dir(dir)) + uploadsDir
	for _, l := range links {
		target := filepath.Join(dir, l.Path)
		err := os.MkdirAll(filepath.Dir(target), 0o755)
		if err == nil && l.Stored == "" {
			err = os.Mkdir(target, 0o755)
		} else if err == nil {
			err = place(filepath.Join(store, l.Stored), target)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// place links a program, and copies any other file: a node may write to it, and
// two files that begin the same must not then change together.
func place(stored, target string) error {
	source, err := os.Open(stored)
	if err != nil {
		return err
	}
	defer source.Close()
	info, err := source.Stat()
	if err != nil || info.Mode()&0o111 != 0 && os.Link(stored, target) == nil {
		return err
	}
	out, err := os.OpenFile(target, os.O_WRONLY|os.O_CREATE|os.O_EXCL, info.Mode())
	if err != nil {
		return err
	}
	_, err = out.ReadFrom(source)
	return errors.Join(err, out.Close())
}

// awaitController returns when the controller hangs up or falls silent.
func awaitController() {
	heard := make(chan bool)
	go func() {
		for buffer := make([]byte, 512); ; heard <- true {
			if _, err := os.Stdin.Read(buffer); err != nil {
				close(heard)
				return
			}
		}
	}()
	for open := true; open; {
		select {
		case open = <-heard:
		case <-time.After(silencePatience):
			return
		}
	}
}

func cleanRuns(runs string, dryRun bool) error {
	all, err := lock(runs, unix.LOCK_EX)
	if err != nil {
		return err
	}
	defer all.Close()
	entries, err := all.ReadDir(0)
	for _, entry := range entries {
		if entry.IsDir() {
			err = errors.Join(err, cleanRun(filepath.Join(runs, entry.Name()), dryRun))
		}
	}
	return err
}

func cleanRun(dir string, dryRun bool) error {
	name := filepath.Base(dir)
	id, _, _ := strings.Cut(name, "-")
	dead, err := lock(dir, unix.LOCK_EX|unix.LOCK_NB)
	switch {
	case errors.Is(err, unix.EWOULDBLOCK):
		sayFact(name, fmt.Sprintf("left run %s alone, since it is alive", id))
		return nil
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	}
	defer dead.Close()
	if dryRun {
		sayFact(name, fmt.Sprintf("would remove run %s: its folder, processes %d", id, len(strays(dir))))
		return nil
	}
	killed, err := sweep(dir)
	if err == nil {
		sayFact(name, fmt.Sprintf("removed run %s: its folder, processes %d", id, killed))
	}
	return err
}
