package deploy

import (
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestARelocatedProgramUsesOnlyItsOwnLibraries(t *testing.T) {
	program, err := Inspect("/bin/sh")
	if check(t, err); program.Loader == "" {
		t.Skip("this machine's shell is static")
	}
	image, files, err := program.Relocate("./l")
	check(t, err)
	dir := t.TempDir()
	check(t, os.Mkdir(dir+"/l", 0o755))
	check(t, os.WriteFile(dir+"/sh", image, 0o755))
	run := func() error {
		cmd := exec.Command("./sh", "-c", ":")
		cmd.Dir = dir
		return cmd.Run()
	}
	for target, source := range files {
		if run() == nil {
			t.Errorf("it ran without %s", source)
		}
		check(t, os.Symlink(source, filepath.Join(dir, target)))
	}
	check(t, run())
}

func TestABinaryForOtherHostsIsRefused(t *testing.T) {
	image, err := os.ReadFile("/bin/sh")
	check(t, err)
	const machineOffset = 18
	image[machineOffset] = byte(elf.EM_S390)
	for want, content := range map[string][]byte{"built for s390x": image, "built for macOS": []byte("\xcf\xfa\xed\xfe....")} {
		path := t.TempDir() + "/program"
		check(t, os.WriteFile(path, content, 0o755))
		if err := CheckUpload(path, runtime.GOARCH); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
		if _, err := Agent("", path, "arm64"); err == nil || !strings.Contains(err.Error(), "GOARCH=arm64 go build") {
			t.Errorf("got %v", err)
		}
	}
	check(t, CheckUpload(t.TempDir(), runtime.GOARCH))
}

func TestListFollowsLinksButNotInCircles(t *testing.T) {
	dir := t.TempDir()
	check(t, os.Symlink("/bin/sh", dir+"/shell"))
	if files, err := List(dir, "there"); err != nil || len(files) != 2 || files[1].Target != "there/shell" || !files[1].Executable() {
		t.Errorf("got %v, %v", files, err)
	}
	check(t, os.Symlink(".", dir+"/self"))
	if _, err := List(dir, "there"); err == nil || !strings.Contains(err.Error(), "links to a folder that holds it") {
		t.Errorf("got %v", err)
	}
}
