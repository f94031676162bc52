package aim

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"syscall"
	"time"

	"github.com/faultline/faultline/internal/nemesis/tracer"
)

// tracerName is the name, in place of the program's, under which this binary is a tracer.
const tracerName = "faultline-aim-tracer"

// Command returns a tracer for the request's processes. It prints one line, for Decode,
// and runs on until they have ended. If it is killed, so are they.
func Command(request Request) (*exec.Cmd, error) {
	encoded, err := json.Marshal(request)
	return &exec.Cmd{Path: "/proc/self/exe", Args: []string{tracerName, string(encoded)}}, err
}

// Starting here spares the wait for the initialisers that come later.
func init() {
	if len(os.Args) != 2 || os.Args[0] != tracerName {
		return
	}
	if err := serve(os.Args[1]); err != nil {
		fmt.Println(Result{Miss: err.Error()}.Encode())
	}
	syscall.Exit(0)
}

func serve(encoded string) error {
	var request Request
	if err := json.Unmarshal([]byte(encoded), &request); err != nil {
		return err
	}
	loop, err := tracer.Start()
	if err != nil {
		return err
	}
	if loop.Do(func() { err = attach(loop, request.Processes) }); err != nil {
		return err
	}
	fmt.Println(Await(loop, request).Encode())
	for idle := false; !idle; time.Sleep(10 * time.Millisecond) {
		loop.Do(func() { idle = loop.Idle() })
	}
	return nil
}

// attach takes every thread of the processes, and fails only if it gets none.
func attach(loop *tracer.Loop, processes []int) error {
	var refusal error
	tried := map[int]bool{}
	// A thread that is not traced yet may start another, so the lists are read until they bring nothing new.
	for attached := true; attached; {
		attached = false
		for _, process := range processes {
			threads, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", process)) // it may have ended
			for _, entry := range threads {
				thread, _ := strconv.Atoi(entry.Name())
				if tried[thread] {
					continue
				}
				tried[thread] = true
				err := loop.Attach(thread)
				attached = attached || err == nil
				if errors.Is(err, syscall.EPERM) && !isZombie(thread) {
					refusal = errors.New("ptrace is not allowed here, or a debugger is attached")
				}
			}
		}
	}
	if loop.Idle() {
		return refusal
	}
	return nil
}

func isZombie(thread int) bool {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", thread))
	return bytes.Contains(status, []byte("\nState:\tZ"))
}
