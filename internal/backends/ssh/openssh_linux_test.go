package ssh

import (
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/internal/testenv/testssh"
)

// expectAsOpenSSH logs in to "db" by a config, and then has ssh do so. Both must fare as wanted.
func expectAsOpenSSH(t *testing.T, config string, want bool) {
	t.Helper()
	path := testssh.Write(t, t.TempDir()+"/config", config)
	d, err := newDialer(&spec.SSH{Hosts: []string{"db"}, Config: spec.Path(path)}, func(notice string) { t.Error(notice) })
	check(t, err)
	defer d.close()
	target, err := d.host("db")
	check(t, err)
	if _, err = d.login(t.Context(), target); (err == nil) != want {
		t.Errorf("faultline got %v", err)
	}
	output, err := exec.Command(testenv.Program(t, "ssh"), "-F", path, "-o", "BatchMode=yes", "db", "true").CombinedOutput()
	if (err == nil) != want {
		t.Errorf("ssh got %v: %s", err, output)
	}
}

func TestEachFormOfConfigLogsInAsWithOpenSSH(t *testing.T) {
	testenv.Program(t, "ssh")
	s := testssh.Start(t, 1)
	address := s.Hosts[0].Addr.String()
	// Without the block under test, db is a port that nothing listens on, or has no key.
	right := fmt.Sprintf("\n  HostName %s\n  Port 22\n  IdentityFile %s\n", address, s.Key)
	spaced := t.TempDir() + "/known hosts"
	testssh.Write(t, spaced, read(t, s.KnownHosts))
	rest := fmt.Sprintf("\nHost *\n  HostName %s\n  Port 9\n  User root\n  IdentityAgent none\n  IdentityFile none\n  UserKnownHostsFile /none %q\n", address, spaced)
	included := func(content string) string {
		return "User root\nInclude " + testssh.Write(t, t.TempDir()+"/included", content)
	}
	for name, c := range map[string]struct {
		config string
		want   bool
	}{
		"no block":                     {"", false},
		"Match exec":                   {included(`Match exec "test %n = db"` + right), true},
		"Match exec that fails":        {included(`Match exec "false"` + right), false},
		"Match with a list":            {included("Match host web,db" + right), true},
		"Match with a user":            {included("Match host db user root" + right), true},
		"Match with another user":      {included("Match host db user ann" + right), false},
		"Match against HostName":       {"Host db\n  HostName " + address + "\nMatch host " + address + right, true},
		"Match against the alias":      {"Host db\n  HostName " + address + "\nMatch host db" + right, false},
		"a tab in Host":                {"Host\tweb\tdb" + right, true},
		"quotes in Host":               {`Host "web" "db"` + right, true},
		"ProxyCommand, then ProxyJump": {"Host db" + right + "  ProxyCommand ssh -F " + s.Config + " -W %h:%p host1\n  ProxyJump " + address + ":9", true},
		"ProxyJump, then ProxyCommand": {"Host db" + right + "  ProxyJump " + address + ":9\n  ProxyCommand ssh -F " + s.Config + " -W %h:%p host1", false},
	} {
		t.Run(name, func(t *testing.T) { expectAsOpenSSH(t, c.config+rest, c.want) })
	}
}

func TestCertifiedHostsAreTrustedAsByOpenSSH(t *testing.T) {
	testenv.Program(t, "ssh")
	hostKeyPath, hostKey := writeKey(t, edKey(), "")
	_, authority := writeKey(t, rsaKey(t), "") // of another kind than the key that it signs
	_, stranger := writeKey(t, edKey(), "")
	certificate := &ssh.Certificate{Key: hostKey.PublicKey(), CertType: ssh.HostCert, ValidPrincipals: []string{"db"}, ValidBefore: ssh.CertTimeInfinity}
	check(t, certificate.SignCert(rand.Reader, authority))
	certificatePath := string(hostKeyPath) + "-cert.pub"
	check(t, os.WriteFile(certificatePath, ssh.MarshalAuthorizedKey(certificate), 0o600))
	certified := testssh.Start(t, 1, "HostKey "+string(hostKeyPath), "HostCertificate "+certificatePath)
	plain := testssh.Start(t, 1)
	line := func(marker string, key ssh.Signer) string {
		return strings.TrimSpace(marker+" "+knownhosts.Line([]string{"db"}, key.PublicKey())) + "\n"
	}
	const vouches = "@cert-authority"
	for name, c := range map[string]struct {
		servers         *testssh.Servers
		known, checking string
		want            bool
	}{
		"certified, authority known":         {certified, line(vouches, authority), "yes", true},
		"certified, key known":               {certified, line("", hostKey), "yes", true},
		"certified, key and another known":   {certified, line(vouches, stranger) + line("", hostKey), "yes", true},
		"certified, unknown":                 {certified, "", "yes", false},
		"certified, unknown, accepted":       {certified, "", "accept-new", true},
		"certified by another":               {certified, line(vouches, stranger), "yes", false},
		"certified by another, accepted":     {certified, line(vouches, stranger), "accept-new", true},
		"certified, changed":                 {certified, line(vouches, stranger) + line("", authority), "accept-new", false},
		"certified, authority revoked":       {certified, line(vouches, authority) + line("@revoked", authority), "accept-new", false},
		"certified, key revoked":             {certified, line(vouches, authority) + line("@revoked", hostKey), "accept-new", false},
		"plain beside an authority":          {plain, line(vouches, authority), "yes", false},
		"plain beside one, accepted":         {plain, line(vouches, authority), "accept-new", true},
		"plain beside an authority, changed": {plain, line(vouches, authority) + line("", stranger), "accept-new", false},
	} {
		t.Run(name, func(t *testing.T) {
			known := testssh.Write(t, t.TempDir()+"/known", c.known)
			expectAsOpenSSH(t, fmt.Sprintf("HostName %s\nHostKeyAlias db\nUserKnownHostsFile %s\nStrictHostKeyChecking %s\n%s",
				c.servers.Hosts[0].Addr, known, c.checking, read(t, c.servers.Config)), c.want)
		})
	}
}
