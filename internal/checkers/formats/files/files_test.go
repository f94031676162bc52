package files_test

import (
	"context"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/budget"
	"github.com/faultline/faultline/internal/checkers/formats/files"
)

func oneLine(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "history.txt")
	if err := os.WriteFile(path, []byte("0 :invoke :read nil\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestACheckThatIgnoresItsContextIsLeftBehind(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	judged, err := files.Check(ctx, oneLine(t), func(context.Context, []history.Op) (checkers.Result, error) {
		cancel()
		<-t.Context().Done()
		return checkers.Result{}, nil
	}, files.Options{})
	if err != nil || judged.Verdict != checkers.Unknown || !strings.Contains(judged.Reason, "interrupted") {
		t.Fatalf("got %+v, %v", judged, err)
	}
}

func TestTheMemoryLimitEndsACheckThatKeepsAllocating(t *testing.T) {
	ctx, cancel := budget.Limits{MemoryBytes: 32 << 20}.Apply(t.Context())
	defer cancel()
	judged, err := files.Check(ctx, oneLine(t), func(ctx context.Context, _ []history.Op) (checkers.Result, error) {
		held := make([]byte, 64<<20)
		<-ctx.Done()
		runtime.KeepAlive(held)
		return checkers.Result{Verdict: checkers.Unknown, Reason: budget.Explain(context.Cause(ctx), "here")}, nil
	}, files.Options{})
	if err != nil || !strings.Contains(judged.Reason, "the memory limit of 32 MiB was reached") {
		t.Fatalf("got %+v, %v", judged, err)
	}
}
