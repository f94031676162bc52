package disk

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/testenv"
)

var ext4Seeds = flag.Int("ext4-seeds", 30, "how many sequences of file operations to compare with ext4")

// An operation acts under the folder that it is given.
type operation struct {
	name string
	do   func(dir string) error
}

// A resizer is told before a file is cut, or extended by anything but an append.
type resizer func(file *os.File, size int64, onlyIfLarger bool)

const blockSize = 4096

type block struct {
	inode uint64
	index int64
}

func onFile(name string, flags int, use func(*os.File) error) func(string) error {
	return func(dir string) error {
		file, err := os.OpenFile(filepath.Join(dir, name), flags, 0o600)
		if err != nil {
			return err
		}
		return errors.Join(use(file), file.Close())
	}
}

// drawOperation makes the nth operation, whose bytes tell it from all others. A
// quiet one starts no write-back, which ext4 may finish without having promised to.
func drawOperation(luck *rand.Rand, n int, quiet bool, resize resizer) operation {
	names := []string{"a", "b", "c", "d/a", "d/b", "e/a"}
	name, other := names[luck.IntN(len(names))], names[luck.IntN(len(names))]
	data, offset := []byte(strings.Repeat(string(rune('0'+n)), 1+luck.IntN(6000))), luck.Int64N(10000)
	put := func(f *os.File) error { _, err := f.Write(data); return err }
	rename := func(from, to string, flags uint) func(string) error {
		return func(dir string) error {
			return unix.Renameat2(unix.AT_FDCWD, dir+"/"+from, unix.AT_FDCWD, dir+"/"+to, flags)
		}
	}
	folder := []string{"d", "e"}[luck.IntN(2)]
	choices := []operation{
		{"append", onFile(name, os.O_WRONLY|os.O_CREATE|os.O_APPEND, put)},
		{"append", onFile(name, os.O_WRONLY|os.O_CREATE|os.O_APPEND, put)},
		{"write", onFile(name, os.O_WRONLY|os.O_CREATE, func(f *os.File) error { resize(f, offset, true); _, err := f.WriteAt(data, offset); return err })},
		{"unlink", func(dir string) error { return unix.Unlink(dir + "/" + name) }},
		{"link", func(dir string) error { return unix.Link(dir+"/"+name, dir+"/"+other) }},
		{"move", rename(name, other, unix.RENAME_NOREPLACE)},
		{"exchange", rename(name, other, unix.RENAME_EXCHANGE)},
		{"mkdir " + folder, func(dir string) error { return unix.Mkdir(dir+"/"+folder, 0o700) }},
		{"rmdir " + folder, func(dir string) error { return unix.Rmdir(dir + "/" + folder) }},
		{"move d to e", rename("d", "e", 0)},
	}
	if !quiet {
		choices = append(choices,
			operation{"rename", rename(name, other, 0)},
			operation{"replace", onFile(name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, put)},
			operation{"truncate", onFile(name, os.O_WRONLY, func(f *os.File) error { resize(f, offset, false); return f.Truncate(offset) })},
			operation{"allocate", onFile(name, os.O_WRONLY, func(f *os.File) error { resize(f, offset+1, true); return unix.Fallocate(int(f.Fd()), 0, 0, offset+1) })},
			operation{"fsync", onFile(name, os.O_RDONLY, (*os.File).Sync)},
			operation{"fdatasync", onFile(name, os.O_RDWR, func(f *os.File) error { return unix.Fdatasync(int(f.Fd())) })},
			operation{"append with O_DSYNC", onFile(name, os.O_WRONLY|os.O_CREATE|os.O_APPEND|unix.O_DSYNC, put)},
			operation{"fsync the folder", onFile(filepath.Dir(name), os.O_RDONLY, (*os.File).Sync)},
		)
	}
	chosen := choices[luck.IntN(len(choices))]
	chosen.name += fmt.Sprintf(": %s, %s, offset %d, %d of %q", name, other, offset, len(data), data[0])
	return chosen
}

// drawSequence is any operations, then a sync that commits the journal, then quiet ones.
func drawSequence(seed uint64, resize resizer) (sequence []operation) {
	luck := rand.New(rand.NewPCG(seed, 0))
	for range 10 + luck.IntN(40) {
		sequence = append(sequence, drawOperation(luck, len(sequence), false, resize))
	}
	sequence = append(sequence, operation{"commit", onFile("commit", os.O_WRONLY|os.O_CREATE, (*os.File).Sync)})
	for range luck.IntN(10) {
		sequence = append(sequence, drawOperation(luck, len(sequence), true, resize))
	}
	return sequence
}

func run(t *testing.T, argv ...string) error {
	if output, err := exec.Command(testenv.Program(t, argv[0]), argv[1:]...).CombinedOutput(); err != nil {
		return fmt.Errorf("%v: %w: %s", argv, err, output)
	}
	return nil
}

func errnoOf(err error) (errno unix.Errno) {
	errors.As(err, &errno)
	return errno
}

// A copy of a mounted image holds just what has reached the device, as a disk does after a power loss.
func TestItKeepsWhatExt4Keeps(t *testing.T) {
	r, top := newRig(t), t.TempDir()
	image, copied, ext4, recovered := top+"/image", top+"/copy", top+"/ext4", top+"/recovered"
	must(t, errors.Join(os.Mkdir(ext4, 0o700), os.Mkdir(recovered, 0o700), run(t, "mkfs.ext4", "-q", "-b", "4096", "-E", "lazy_itable_init=0", image, "10M")))
	testenv.Need(t, "a loop mount, which takes root", run(t, "mount", "-o", "loop,commit=600", image, ext4))
	defer func() { must(t, unix.Unmount(ext4, 0)) }()
	// Such a change of size clears the rest of the last block. ext4 writes that block with the
	// journal, and so keeps the unsynced bytes in it, which it never promised.
	lucky := map[block]bool{}
	resize := func(file *os.File, size int64, onlyIfLarger bool) {
		var stat unix.Stat_t
		if must(t, unix.Fstat(int(file.Fd()), &stat)); strings.HasPrefix(file.Name(), ext4) && (size > stat.Size || !onlyIfLarger) {
			lucky[block{stat.Ino, min(size, stat.Size) / blockSize}] = true
		}
	}
	var files, same, lossy int
	for seed := range uint64(*ext4Seeds) {
		theirs, ours := ext4+"/test", r.at("test")
		must(t, errors.Join(os.RemoveAll(theirs), os.RemoveAll(ours), os.MkdirAll(theirs+"/d", 0o700), os.MkdirAll(ours+"/d", 0o700)))
		must(t, onFile(".", os.O_RDONLY, func(f *os.File) error { return unix.Syncfs(int(f.Fd())) })(ext4))
		r.do(Request{Action: Commit})
		var story []string
		clear(lucky)
		for _, op := range drawSequence(seed, resize) {
			want, got := op.do(theirs), op.do(ours)
			if want == nil {
				story = append(story, op.name)
			}
			if errnoOf(want) != errnoOf(got) {
				t.Fatalf("seed %d: %s gave %v, and on ext4 %v", seed, op.name, got, want)
			}
		}
		device, err := os.ReadFile(image)
		live := readTree(t, ours)
		if !maps.Equal(live, readTree(t, theirs)) {
			t.Fatalf("seed %d: the files differ before any loss, after\n%s", seed, strings.Join(story, "\n"))
		}
		r.losePower()
		must(t, errors.Join(err, os.WriteFile(copied, device, 0o600), run(t, "mount", "-o", "loop", copied, recovered)))
		want, got := readTree(t, recovered+"/test"), readTree(t, ours)
		inodes := map[string]uint64{}
		for name := range want {
			var stat unix.Stat_t
			must(t, unix.Stat(recovered+"/test/"+name, &stat))
			inodes[name] = stat.Ino
		}
		must(t, errors.Join(unix.Unmount(recovered, 0), os.Remove(copied)))
		if diff := cmp.Diff(slices.Sorted(maps.Keys(want)), slices.Sorted(maps.Keys(got))); diff != "" {
			t.Fatalf("seed %d: names (-ext4 +ours):\n%s\nafter\n%s", seed, diff, strings.Join(story, "\n"))
		}
		for name := range want {
			promised := func(at int) bool { return !lucky[block{inodes[name], int64(at / blockSize)}] }
			if at := firstLoss(want[name], got[name], promised); at >= 0 {
				t.Errorf("seed %d: ext4 kept byte %d of %s, with %d bytes against %d, after\n%s", seed, at, name, len(want[name]), len(got[name]), strings.Join(story, "\n"))
			}
			if files++; want[name] == got[name] {
				same++
			}
		}
		if !maps.Equal(live, got) {
			lossy++
		}
	}
	t.Logf("%d of %d files are the same to the byte, and none lacks a promised byte; %d of %d sequences lost something", same, files, lossy, *ext4Seeds)
	// Keeping everything would also pass the checks above.
	if same < files*3/4 || lossy < *ext4Seeds/2 {
		t.Error("it keeps far more than ext4 does")
	}
}

// firstLoss returns where ours has an older byte than ext4, or none; or -1. Later operations write greater bytes.
func firstLoss(ext4, ours string, promised func(at int) bool) int {
	for i := range len(ext4) {
		if ext4[i] != 0 && (i >= len(ours) || ours[i] < ext4[i]) && promised(i) {
			return i
		}
	}
	return -1
}
