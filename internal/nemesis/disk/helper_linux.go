package disk

import (
	"encoding/gob"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"strconv"
	"syscall"

	"github.com/faultline/faultline/internal/nemesis/disk/fusefs"
)

// helperName, in place of the program's, makes this binary the helper.
const helperName = "faultline-disk"

// The helper has two sockets, so that a held sync does not hold up the request that ends it.
const (
	controlFD = 3
	syncFD    = 4
)

type reply struct {
	Report
	Problem string
}

func init() {
	if args := os.Args; len(args) == 4 && args[0] == helperName {
		strict, _ := strconv.ParseBool(args[3])
		runHelper(args[1], args[2], strict)
		syscall.Exit(0)
	}
}

// runHelper serves a mount until its control socket closes, however that happens.
func runHelper(mountPoint, store string, strict bool) {
	// The mount must outlast a polite signal to the whole group, as tear-down commands still use it.
	signal.Ignore(syscall.SIGHUP, syscall.SIGINT, syscall.SIGTERM, syscall.SIGPIPE)
	syscall.Umask(0o077)
	control := os.NewFile(controlFD, "control")
	replies := gob.NewEncoder(control)
	mounted, err := fusefs.Mount(mountPoint, store, strict)
	if err != nil {
		_ = replies.Encode(reply{Problem: explainMount(err)})
		return
	}
	_ = replies.Encode(reply{}) // the next read notices a parent that is gone
	syncs := os.NewFile(syncFD, "syncs")
	go serve(mounted, gob.NewDecoder(syncs), gob.NewEncoder(syncs))
	serve(mounted, gob.NewDecoder(control), replies)
	_ = mounted.Unmount() // the parent may have done it
}

func serve(mounted *fusefs.FS, requests *gob.Decoder, replies *gob.Encoder) {
	for {
		var request Request
		if requests.Decode(&request) != nil || replies.Encode(obey(mounted, request)) != nil {
			return
		}
	}
}

func obey(mounted *fusefs.FS, request Request) (r reply) {
	switch request.Action {
	case Commit:
		mounted.Commit()
	case Apply:
		r.Files = mounted.Apply(request.Change)
	case CutAtSync:
		r.CutAt = mounted.CutAtSync(request.Spare, request.Patience)
	case Cut:
		mounted.Cut()
	case Down, Up:
		mounted.SetDown(request.Action == Down)
	case RollBack:
		r.Files = mounted.RollBack(request.Outage.Torn, request.Outage.Seed)
	case syncAll:
		mounted.SyncAll()
	}
	var problem error
	if r.Changes, problem = mounted.Status(); problem != nil {
		r.Problem = "the folder that holds the node's data failed: " + problem.Error()
	}
	return r
}

// explainMount says how to mend a mount that failed.
func explainMount(err error) string {
	device, openErr := os.OpenFile("/dev/fuse", os.O_RDWR, 0)
	switch {
	case openErr == nil:
		device.Close()
	case errors.Is(openErr, fs.ErrNotExist) || errors.Is(openErr, syscall.ENODEV):
		return "there is no /dev/fuse; run `sudo modprobe fuse`, or give a container `--device /dev/fuse`"
	case errors.Is(openErr, syscall.EACCES):
		return "this user may not open /dev/fuse; run `sudo chmod 666 /dev/fuse`, the mode that most distributions give it, or run as root"
	default:
		return fmt.Sprintf("%v; a container needs `--device /dev/fuse`", openErr)
	}
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Sprintf("the kernel refused the mount (%v); it takes CAP_SYS_ADMIN, which a user namespace gives, and AppArmor or SELinux must allow it", err)
	}
	return err.Error()
}
