package local_test

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/backends/local"
	"github.com/faultline/faultline/internal/run/helper"
	"github.com/faultline/faultline/internal/testenv"
)

func TestMain(m *testing.M) {
	helper.ServeIfAsked()
	os.Exit(m.Run())
}

// A mutable stream can swallow what is written, as a link does that dies without closing.
type mutable struct {
	io.ReadWriteCloser
	mute atomic.Bool
}

func (m *mutable) Write(p []byte) (int, error) {
	if m.mute.Load() {
		return len(p), nil
	}
	return m.ReadWriteCloser.Write(p)
}

type host struct {
	*agent.Client
	stream *mutable
	events chan agent.Event
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func connect(t *testing.T) host {
	t.Helper()
	t.Parallel()
	testenv.Need(t, "user namespaces", local.Probe(t.Context(), ""))
	executable, _ := os.Executable()
	hosts, err := local.Open(t.Context(), backend.Config{RunID: "test", Executable: executable})
	must(t, err)
	t.Cleanup(func() { must(t, hosts.Close()) })
	made, err := hosts.Add(t.Context(), "n1")
	must(t, err)
	h := host{stream: &mutable{ReadWriteCloser: made.Stream}, events: make(chan agent.Event, 10)}
	made.Stream = h.stream
	h.Client, err = agent.Connect(t.Context(), made, time.Now(), agent.Setup{Node: "n1", Tag: "test"}, agent.Handlers{
		Log: func(time.Duration, string) {},
		Event: func(event agent.Event) {
			if event.Kind != agent.Measured {
				h.events <- event
			}
		},
	})
	must(t, err)
	t.Cleanup(func() { must(t, h.Close()) })
	return h
}

func shell(script string) agent.Process { return agent.Process{Argv: []string{"sh", "-c", script}} }

func TestHostHasNamespacesOfItsOwnAndTheUsersID(t *testing.T) {
	h := connect(t)
	for _, kind := range []string{"net", "pid", "mnt"} {
		ours, _ := os.Readlink("/proc/self/ns/" + kind)
		if theirs, err := h.Run(t.Context(), shell("readlink /proc/self/ns/"+kind)); err != nil || strings.TrimSpace(theirs) == ours {
			t.Errorf("its %s namespace is %s, %v", kind, theirs, err)
		}
	}
	if id, _ := h.Run(t.Context(), shell("id -u")); id != fmt.Sprintln(os.Geteuid()) {
		t.Errorf("it runs as %s", id)
	}
}

func TestCommands(t *testing.T) {
	h := connect(t)
	if _, err := h.Run(t.Context(), shell("echo why >&2; exit 3")); !strings.Contains(fmt.Sprint(err), "status 3, having printed:\n    why") {
		t.Errorf("got %v", err)
	}
	// A daemon that a command leaves behind keeps its output open.
	if output, err := h.Run(t.Context(), shell("sleep 600 & echo started")); err != nil || output != "started\n" {
		t.Errorf("got %q, %v", output, err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, err := h.Run(ctx, shell("sleep 600")); err == nil {
		t.Error("the command outlasted its context")
	}
	if _, err := h.Dial(t.Context(), "127.0.0.1:9"); !strings.Contains(fmt.Sprint(err), "refused") {
		t.Errorf("a closed port on the host gives %v", err)
	}
}

func TestAProgramIsFoundOnThePathThatTheTestSets(t *testing.T) {
	h, dir := connect(t), t.TempDir()
	must(t, os.WriteFile(dir+"/echo", []byte("#!/bin/sh\necho mine\n"), 0o755))
	for path, want := range map[string]string{"/missing:" + dir: "mine\n", "/missing": "the host's\n"} {
		if got, err := h.Run(t.Context(), agent.Process{Argv: []string{"echo", "the host's"}, Env: []string{"PATH=" + path}}); got != want {
			t.Errorf("with PATH=%s it printed %q (%v)", path, got, err)
		}
	}
}

func TestFilesStayInTheWorkingFolder(t *testing.T) {
	h, outside := connect(t), t.TempDir()
	must(t, os.Symlink(outside, h.Place.WorkDir+"/upload"))
	if err := h.Install(t.Context(), []agent.File{{Path: "upload/db.conf"}}, nil); err == nil {
		t.Error("a file was written through a link to an upload")
	}
}

func TestAgentCleansUpWhenTheControllerFallsSilent(t *testing.T) {
	h, note := connect(t), t.TempDir()+"/torn-down"
	must(t, h.Install(t.Context(), nil, []agent.Process{{Argv: []string{"touch", note}}}))
	must(t, h.Start(t.Context(), []agent.Process{shell("sleep 600")}, nil))
	h.stream.mute.Store(true)
	if event := <-h.events; event.Kind != agent.Lost {
		t.Errorf("got %+v", event)
	}
	if _, err := os.Stat(note); err != nil {
		t.Error("the tear-down did not run")
	}
	if _, err := os.Stat(h.Place.DataDir); err == nil {
		t.Error("the node's folder is still there")
	}
}

func TestProbeExplainsAMissingBinary(t *testing.T) {
	if err := local.Probe(t.Context(), t.TempDir()+"/faultline"); !strings.Contains(fmt.Sprint(err), "does not exist") {
		t.Errorf("got %v", err)
	}
}
