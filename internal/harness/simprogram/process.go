package simprogram

import (
	"bufio"
	"errors"
	"io"
	"os"
	"os/exec"
	"sync"
	"time"

	"github.com/faultline/faultline/internal/harness/stdio"
)

// drainPatience bounds the wait for output that a child which got away may hold open.
const drainPatience = 2 * time.Second

// process is a running program with its children.
type process struct {
	cmd *exec.Cmd
	// mark is an entry of the environment that only this node's processes have.
	mark   string
	input  *stdio.Writer
	pipes  []*os.File
	tail   stdio.Tail
	exited chan struct{}
	// reading counts the goroutines that read its output.
	reading sync.WaitGroup
}

// startProcess uses plain pipes, so that Wait does not also wait for the program's children.
func startProcess(cmd *exec.Cmd, mark string) (p *process, stdout, stderr io.Reader, err error) {
	p = &process{cmd: cmd, mark: mark, exited: make(chan struct{})}
	var reads, writes [3]*os.File
	for i := range reads {
		var pipeErr error
		reads[i], writes[i], pipeErr = os.Pipe()
		err = errors.Join(err, pipeErr)
	}
	p.pipes = []*os.File{writes[0], reads[1], reads[2]}
	if err == nil {
		cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = reads[0], writes[1], writes[2], ownGroup()
		err = cmd.Start()
	}
	closeAll(reads[0], writes[1], writes[2])
	if err != nil {
		closeAll(p.pipes...)
		return nil, nil, nil, err
	}
	p.input = stdio.NewWriter(writes[0], stdio.MaxUnreadBytes)
	go func() {
		_ = cmd.Wait() // ProcessState says how it ended
		close(p.exited)
	}()
	return p, reads[1], reads[2], nil
}

func closeAll(files ...*os.File) {
	for _, file := range files {
		_ = file.Close() // nothing is buffered, and a nil file only gives an error
	}
}

// follow passes on each line of a log, a very long one in pieces.
func (p *process) follow(output io.Reader, log func(line []byte)) {
	reader := bufio.NewReaderSize(output, 64<<10)
	for {
		line, err := reader.ReadSlice('\n')
		if len(line) > 0 {
			_, _ = p.tail.Write(line)
			log(line)
		}
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return
		}
	}
}

// kill ends the whole tree, and returns once its last output has been read.
func (p *process) kill() {
	p.input.Close()
	p.killTree()
	<-p.exited
	giveUp := time.AfterFunc(drainPatience, func() { closeAll(p.pipes...) })
	p.reading.Wait()
	giveUp.Stop()
	closeAll(p.pipes...)
}
