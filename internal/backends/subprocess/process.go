// Package subprocess runs a user's program on the controller, and ends it with all its children.
package subprocess

import (
	"bufio"
	"cmp"
	"crypto/rand"
	"errors"
	"io"
	"os"
	"os/exec"
	"sync"
	"time"

	"github.com/faultline/faultline/internal/backends/stdio"
)

// drainPatience bounds the wait for output that a child which got away may hold open.
const drainPatience = 2 * time.Second

// Process is a running program with its children.
type Process struct {
	Input *stdio.Writer
	// Tail is the end of its standard error.
	Tail stdio.Tail
	// Exited closes once the program itself has ended, and the command's ProcessState is set.
	Exited chan struct{}

	cmd *exec.Cmd
	// mark is an entry of the environment that only this tree's processes have.
	mark    string
	pipes   []*os.File
	reading sync.WaitGroup
}

// Start starts a command. In goroutines of their own, listen reads its standard
// output, and log takes each line of its standard error, a very long one in pieces.
// A command that brings attributes of its own must ask for a process group in them.
func Start(cmd *exec.Cmd, listen func(stdout io.Reader), log func(line []byte)) (p *Process, err error) {
	p = &Process{cmd: cmd, mark: "FAULTLINE_TREE=" + rand.Text(), Exited: make(chan struct{})}
	// With plain pipes, Wait does not also wait for the program's children.
	var reads, writes [3]*os.File
	for i := range reads {
		var pipeErr error
		reads[i], writes[i], pipeErr = os.Pipe()
		err = errors.Join(err, pipeErr)
	}
	p.pipes = []*os.File{writes[0], reads[1], reads[2]}
	if err == nil {
		cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = reads[0], writes[1], writes[2], cmp.Or(cmd.SysProcAttr, ownGroup())
		cmd.Env = append(cmd.Environ(), p.mark)
		err = cmd.Start()
	}
	closeAll(reads[0], writes[1], writes[2])
	if err != nil {
		closeAll(p.pipes...)
		return nil, err
	}
	p.Input = stdio.NewWriter(writes[0], stdio.MaxUnreadBytes)
	p.reading.Go(func() { listen(reads[1]) })
	p.reading.Go(func() { p.follow(reads[2], log) })
	go func() {
		_ = cmd.Wait() // ProcessState says how it ended
		close(p.Exited)
	}()
	return p, nil
}

func closeAll(files ...*os.File) {
	for _, file := range files {
		_ = file.Close() // nothing is buffered, and a nil file only gives an error
	}
}

func (p *Process) follow(output io.Reader, log func(line []byte)) {
	reader := bufio.NewReaderSize(output, 64<<10)
	for {
		line, err := reader.ReadSlice('\n')
		if len(line) > 0 {
			_, _ = p.Tail.Write(line)
			log(line)
		}
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return
		}
	}
}

// Kill ends the whole tree, and returns once its last output has been read.
func (p *Process) Kill() {
	p.Input.Close()
	p.killTree()
	<-p.Exited
	giveUp := time.AfterFunc(drainPatience, func() { closeAll(p.pipes...) })
	p.reading.Wait()
	giveUp.Stop()
	closeAll(p.pipes...)
}
