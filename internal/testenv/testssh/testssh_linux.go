// Package testssh gives a test real OpenSSH servers, each on a host of testnet's.
// The hosts share one file system, and accounts that only they know.
package testssh

import (
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"
	"golang.org/x/sys/unix"

	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/internal/testenv/testnet"
)

// The accounts beside root.
const (
	Sudoer = "flsudoer"
	Plain  = "flplain"
)

// Servers are running hosts, and a home folder from which root can log in to them.
type Servers struct {
	*testnet.Network
	// Names are the hosts' names in Config.
	Names []string
	// Dir holds the servers' own files. Its authorized_keys serves every account.
	Dir string
	// Home holds the rest, under .ssh.
	Home, Config, KnownHosts, Key string
}

// Start starts servers that last until the test ends. Options are lines of sshd_config.
func Start(t testing.TB, hosts int, options ...string) *Servers {
	t.Helper()
	sshd := testenv.Program(t, "sshd")
	s := &Servers{Network: testnet.New(t, hosts)} // from here on, mounts are the test's own
	testenv.Need(t, "root, to run sshd", prepare())
	var err error
	s.Dir, err = os.MkdirTemp("/var/tmp", "sshd-")
	check(t, errors.Join(err, os.Chmod(s.Dir, 0o755)))
	s.Home = filepath.Join(s.Dir, "home")
	s.Config, s.KnownHosts, s.Key = s.Home+"/.ssh/config", s.Home+"/.ssh/known_hosts", s.Home+"/.ssh/id_ed25519"
	check(t, os.MkdirAll(s.Home+"/.ssh", 0o700))
	Write(t, s.Dir+"/authorized_keys", string(ssh.MarshalAuthorizedKey(newKey(t, s.Key))))
	var config, known string
	for i, host := range s.Hosts {
		name := fmt.Sprint("host", i+1)
		s.Names = append(s.Names, name)
		config += fmt.Sprintf("Host %s\n  HostName %s\n", name, host.Addr)
		known += knownhosts.Line([]string{knownhosts.HashHostname(host.Addr.String())}, newKey(t, filepath.Join(s.Dir, name))) + "\n"
		s.serve(t, sshd, name, host, options)
	}
	Write(t, s.KnownHosts, known)
	Write(t, s.Config, config+fmt.Sprintf("Host *\n  User root\n  IdentityAgent none\n  IdentityFile %s\n  UserKnownHostsFile %s\n", s.Key, s.KnownHosts))
	return s
}

func (s *Servers) serve(t testing.TB, sshd, name string, host *testnet.Host, options []string) {
	config := filepath.Join(s.Dir, name+".conf")
	Write(t, config, strings.Join(options, "\n")+fmt.Sprintf(`
HostKey %[1]s/%[2]s
AuthorizedKeysFile %[1]s/authorized_keys
PidFile none
StrictModes no
UsePAM no
PasswordAuthentication no
Subsystem sftp internal-sftp
`, s.Dir, name))
	server := exec.Command(sshd, "-D", "-f", config, "-E", filepath.Join(s.Dir, name+".log"))
	check(t, host.Do(server.Start))
	t.Cleanup(func() {
		_ = server.Process.Kill()
		_ = server.Wait()
	})
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(10 * time.Millisecond) {
		conn, err := net.Dial("tcp", net.JoinHostPort(host.Addr.String(), "22"))
		if err == nil {
			conn.Close()
			return
		}
		if time.Now().After(deadline) {
			log, _ := os.ReadFile(filepath.Join(s.Dir, name+".log"))
			t.Fatalf("sshd did not start: %v\n%s", err, log)
		}
	}
}

// prepare covers the machine's accounts and /var/tmp, within the test's mount namespace.
var prepare = sync.OnceValue(func() error {
	if ids, _ := os.ReadFile("/proc/self/uid_map"); !strings.Contains(string(ids), "4294967295") {
		return errors.New("sshd cannot log anyone in within a user namespace")
	}
	accounts, err := os.ReadFile("/etc/passwd")
	if err = errors.Join(err, os.MkdirAll("/run/sshd", 0o755), unix.Mount("tmpfs", "/var/tmp", "tmpfs", 0, "")); err != nil {
		return err
	}
	for path, content := range map[string]string{
		"/etc/passwd": "root:*:0:0::/var/tmp:/bin/sh\n" + regexp.MustCompile(`(?m)^root:.*\n`).ReplaceAllString(string(accounts), "") +
			Sudoer + ":*:61001:65534::/var/tmp:/bin/sh\n" + Plain + ":*:61002:65534::/var/tmp:/bin/sh\n",
		"/etc/shadow":  "root:*:::::::\n" + Sudoer + ":*:::::::\n" + Plain + ":*:::::::\n",
		"/etc/sudoers": "Defaults !fqdn, !syslog, timestampdir=/var/tmp/sudo\n" + Sudoer + " ALL=(ALL) NOPASSWD: ALL\n",
	} {
		cover := "/var/tmp/cover-" + filepath.Base(path)
		if _, missing := os.Stat(path); missing == nil {
			err = errors.Join(err, os.WriteFile(cover, []byte(content), 0o444), unix.Mount(cover, path, "", unix.MS_BIND, ""))
		}
	}
	return err
})

func newKey(t testing.TB, path string) ssh.PublicKey {
	public, private, err := ed25519.GenerateKey(nil)
	check(t, err)
	block, err := ssh.MarshalPrivateKey(private, "")
	check(t, err)
	check(t, os.WriteFile(path, pem.EncodeToMemory(block), 0o600))
	key, err := ssh.NewPublicKey(public)
	check(t, err)
	return key
}

// Write writes a file, and returns its path.
func Write(t testing.TB, path, content string) string {
	t.Helper()
	check(t, os.WriteFile(path, []byte(content), 0o644))
	return path
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
