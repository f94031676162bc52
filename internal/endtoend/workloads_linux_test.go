package endtoend

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/faultline/faultline/checkers"
)

// storeOperations holds the workloads that testdata/store.py serves, with their operations.
var storeOperations = map[string]string{
	"list-append": "txn", "rw-register": "txn", "multi-register": "txn", "txn-list-append": "txn", "txn-rw-register": "txn",
	"bank": "read transfer", "queue": "enqueue dequeue", "mutex": "acquire release", "kv": "get put append",
	"kafka": "send poll commit_offsets list_committed_offsets",
}

// judgeStore demands the verdict that the store's fate deserves, from the workload's own model.
func (u *user) judgeStore(workload, fate, test string) {
	store, err := os.ReadFile(filepath.Join("testdata", "store.py"))
	u.must(err)
	u.write("store.py", string(store))
	u.write("test.yaml", fmt.Sprintf("nodes: 1\nclients: 5\nworkload: %s\nparams: {patience: 1s}\n%s", workload, test))
	switch fate {
	case "sound":
		u.judged(checkers.Valid, "test.yaml")
	case "forgets":
		u.judged(checkers.Invalid, "test.yaml")
	default:
		u.contains(u.judged(checkers.Unknown, "test.yaml").Reason, "did not recover")
	}
}

func TestEachWorkloadTellsASoundProgramFromOneThatACrashHarms(t *testing.T) {
	runs := atOnce(t)
	defer runs.Wait()
	for workload := range storeOperations {
		for fate, crashes := range map[string]int{"sound": 2, "forgets": 3, "dies": 1, "hangs": 1, "read-only": 1} {
			runs.run(workload+"/"+fate, func(u *user) {
				test := fmt.Sprintf("program: {bin: ./store.py, args: [%s], lockstep: true}\non: sim\nseed: 1\nrate: 100\nduration: 4s\nschedule:\n", fate)
				for second := range crashes {
					test += fmt.Sprintf("- {kind: crash, at: %ds, for: 100ms, shape: all}\n", second+1)
				}
				u.judgeStore(workload, fate, test)
			})
		}
	}
}

func TestEachWorkloadTellsASoundServerFromOneThatACrashHarms(t *testing.T) {
	runs := atOnce(t)
	defer runs.Wait()
	for workload, operations := range storeOperations {
		if strings.HasPrefix(workload, "txn-") {
			continue // the same requests as without the prefix
		}
		requests := ""
		for f := range strings.FieldsSeq(operations) {
			requests += fmt.Sprintf("        %s: {path: /%[1]s, body: '[{{key}}, {{value}}]'}\n", f)
		}
		for _, fate := range []string{"sound", "dies", "hangs", "read-only"} {
			runs.run(workload+"/"+fate, func(u *user) {
				u.judgeStore(workload, fate, crashOnce(fate)+`rate: 60
duration: 1500ms
timeout: 2s
server:
  files: [store.py]
  start: ./store.py `+fate+` {{address}} {{data}}
  client:
    http:
      port: 80
      answers: {status: 409, outcome: fail}
      requests:
`+requests)
			})
		}
	}
}
