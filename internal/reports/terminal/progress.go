package terminal

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"

	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/text"
)

// ShowProgress redraws one line on a terminal until stop is called, which clears
// it. On anything else it prints nothing. It calls line from another goroutine.
func ShowProgress(out *os.File, line func() string) (stop func()) {
	if !IsTerminal(out) {
		return func() {}
	}
	stopped := make(chan struct{})
	var drawing sync.WaitGroup
	drawing.Go(func() {
		ticker := time.NewTicker(200 * time.Millisecond)
		defer ticker.Stop()
		for drawn := 0; ; {
			select {
			case <-stopped:
				if drawn > 0 {
					fmt.Fprintf(out, "\r%*s\r", drawn, "")
				}
				return
			case <-ticker.C:
			}
			runes := []rune(text.Printable(strings.ReplaceAll(line(), "\n", " ")))
			if width, _, err := term.GetSize(int(out.Fd())); err == nil && width > 1 {
				runes = runes[:min(len(runes), width-1)]
			}
			fmt.Fprintf(out, "\r%-*s", drawn, string(runes))
			drawn = len(runes)
		}
	})
	return sync.OnceFunc(func() {
		close(stopped)
		drawing.Wait()
	})
}

// Interject prints a line while a progress line may be showing.
func Interject(out *os.File, message string) {
	erase := ""
	if IsTerminal(out) {
		erase = "\r\x1b[K"
	}
	fmt.Fprintln(out, erase+text.Printable(message))
}

// Bar draws a share from 0 to 1.
func Bar(share float64) string {
	const width = 20
	filled := int(max(0, min(1, share)) * width)
	return "[" + strings.Repeat("=", filled) + strings.Repeat(" ", width-filled) + "]"
}

// RunProgress words how far a run of the given length has come.
func RunProgress(p outcome.Progress, length time.Duration) string {
	elapsed := max(0, min(p.Elapsed, length))
	return fmt.Sprintf("%s %-11s %v of %v, %d operations (%d ok), %d faults",
		Bar(float64(elapsed)/float64(length)), p.Phase, elapsed.Round(time.Second), length, p.Ops, p.OK, p.Faults)
}
