package ssh

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
	sshagent "golang.org/x/crypto/ssh/agent"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/internal/testenv/testssh"
)

func read(t *testing.T, path string) string {
	content, err := os.ReadFile(path)
	check(t, err)
	return string(content)
}

// expectLogin logs in to host1, with lines ahead of the servers' own ssh_config.
// An empty problem demands success.
func expectLogin(t *testing.T, s *testssh.Servers, settings spec.SSH, config, problem string) {
	t.Helper()
	settings.Hosts = s.Names
	settings.Config = spec.Path(testssh.Write(t, t.TempDir()+"/config", config+"\n"+read(t, s.Config)))
	d, err := newDialer(&settings, func(string) {})
	check(t, err)
	defer d.close()
	_, err = d.open(t.Context(), "host1", nil)
	if (err == nil) != (problem == "") || err != nil && !strings.Contains(err.Error(), problem) {
		t.Errorf("got %v, want %q", err, problem)
	}
}

func writeKey[Key *rsa.PrivateKey | ed25519.PrivateKey](t *testing.T, private Key, passphrase string) (spec.Path, ssh.Signer) {
	block, err := ssh.MarshalPrivateKey(private, "")
	if passphrase != "" {
		block, err = ssh.MarshalPrivateKeyWithPassphrase(private, "", []byte(passphrase))
	}
	check(t, err)
	path := t.TempDir() + "/key"
	check(t, os.WriteFile(path, pem.EncodeToMemory(block), 0o600))
	signer, err := ssh.NewSignerFromKey(private)
	check(t, err)
	return spec.Path(path), signer
}

func edKey() ed25519.PrivateKey {
	_, private, _ := ed25519.GenerateKey(nil)
	return private
}

func rsaKey(t *testing.T) *rsa.PrivateKey {
	private, err := rsa.GenerateKey(rand.Reader, 2048)
	check(t, err)
	return private
}

func TestHostKeysAreChecked(t *testing.T) {
	// The library would choose this key over the ed25519 one that is on record.
	secondKey, second := writeKey(t, rsaKey(t), "")
	s := testssh.Start(t, 1, "HostKey "+string(secondKey))
	_, stranger := writeKey(t, edKey(), "")
	address := s.Hosts[0].Addr.String()
	line := func(name string, key ssh.Signer) string { return knownhosts.Line([]string{name}, key.PublicKey()) }
	for name, c := range map[string]struct {
		known, config, problem string
		skip                   bool
	}{
		"hashed, ed25519 only": {known: read(t, s.KnownHosts)},
		"among bad lines":      {known: "rubbish\r\nold 1024 35 1234\r\n" + line(address, second) + " a long comment\r\n"},
		"under an alias":       {known: line("alias", second), config: "HostKeyAlias alias"},
		"unknown":              {problem: "host key is unknown"},
		"changed":              {known: "\n" + line(address, stranger), problem: "known:2"},
		"revoked":              {known: "@revoked " + line("*", second) + "\n" + line(address, second), problem: "revoked"},
		"unknown, trusted":     {config: "StrictHostKeyChecking accept-new"},
		"changed, trusted":     {known: line(address, stranger), config: "StrictHostKeyChecking no", problem: "has changed"},
		"changed, unchecked":   {known: line(address, stranger), skip: true},
	} {
		t.Run(name, func(t *testing.T) {
			known := testssh.Write(t, t.TempDir()+"/known", c.known)
			expectLogin(t, s, spec.SSH{KnownHosts: spec.Path(known), SkipHostKeyCheck: c.skip}, c.config, c.problem)
		})
	}
}

func TestEachKindOfKeyLogsIn(t *testing.T) {
	s := testssh.Start(t, 1)
	t.Setenv("SSH_ASKPASS", "")
	authorize := func(options string, key ssh.Signer) {
		testssh.Write(t, s.Dir+"/authorized_keys", options+string(ssh.MarshalAuthorizedKey(key.PublicKey())))
	}
	locked, signer := writeKey(t, rsaKey(t), "open sesame")
	withLocked := spec.SSH{Keys: []spec.Path{locked}}
	expectLogin(t, s, withLocked, "", "") // a key that the server refuses is never unlocked
	authorize("", signer)
	expectLogin(t, s, spec.SSH{}, "", "by none of these keys: "+s.Key)
	expectLogin(t, s, spec.SSH{Keys: []spec.Path{"/missing"}}, "", "cannot read the key")
	expectLogin(t, s, withLocked, "", "needs a passphrase")
	t.Setenv(passphraseVariable, "open barley")
	expectLogin(t, s, withLocked, "", "is wrong")
	t.Setenv(passphraseVariable, "")
	asker := t.TempDir() + "/ask"
	check(t, os.WriteFile(asker, []byte("#!/bin/sh\necho open sesame\n"), 0o755))
	t.Setenv("SSH_ASKPASS", asker)
	expectLogin(t, s, withLocked, "", "")

	held, keyring := edKey(), sshagent.NewKeyring()
	check(t, keyring.Add(sshagent.AddedKey{PrivateKey: held}))
	listener, err := net.Listen("unix", s.Dir+"/agent")
	check(t, err)
	defer listener.Close()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() { _ = sshagent.ServeAgent(keyring, conn) }()
		}
	}()
	t.Setenv("SSH_AUTH_SOCK", s.Dir+"/agent")
	path, signer := writeKey(t, held, "")
	authorize("", signer)
	expectLogin(t, s, spec.SSH{}, "IdentityAgent SSH_AUTH_SOCK", "")
	expectLogin(t, s, spec.SSH{}, "IdentityAgent SSH_AUTH_SOCK\nIdentitiesOnly yes", "by none of these keys")

	_, authority := writeKey(t, edKey(), "")
	certificate := &ssh.Certificate{Key: signer.PublicKey(), CertType: ssh.UserCert, ValidPrincipals: []string{"root"}, ValidBefore: ssh.CertTimeInfinity}
	check(t, certificate.SignCert(rand.Reader, authority))
	testssh.Write(t, string(path)+"-cert.pub", string(ssh.MarshalAuthorizedKey(certificate)))
	authorize("cert-authority ", authority)
	expectLogin(t, s, spec.SSH{Keys: []spec.Path{path}}, "", "")
}

func TestJumpHostsAndProxiesLeadToTheHost(t *testing.T) {
	s := testssh.Start(t, 2)
	// host1 lets nobody in directly.
	only := fmt.Sprintf("from=%q ", s.Hosts[1].Addr)
	jumpKey, signer := writeKey(t, edKey(), "")
	testssh.Write(t, s.Dir+"/authorized_keys", only+read(t, s.Dir+"/authorized_keys")+string(ssh.MarshalAuthorizedKey(signer.PublicKey())))
	config := "Host host2\nIdentityFile " + string(jumpKey)
	expectLogin(t, s, spec.SSH{}, config, "by none of these keys")
	expectLogin(t, s, spec.SSH{Jump: "host2"}, config, "")
	expectLogin(t, s, spec.SSH{}, config+"\nHost host1\nProxyJump host2", "")
	expectLogin(t, s, spec.SSH{Jump: "host2:23"}, config, "jump host host2:23: cannot connect")
	expectLogin(t, s, spec.SSH{}, fmt.Sprintf("ProxyCommand %s -F %s -i %s -W %%h:%%p host2", testenv.Program(t, "ssh"), s.Config, jumpKey), "")
	expectLogin(t, s, spec.SSH{}, "ProxyCommand sh -c 'echo no way >&2'", "said:\n    no way")
}

func TestAHostThatCannotServeIsRefusedWithTheReason(t *testing.T) {
	s := testssh.Start(t, 1)
	expectLogin(t, s, spec.SSH{Dir: "/var/tmp"}, "", "other users can change")
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer silent.Close()
	expectLogin(t, s, spec.SSH{}, fmt.Sprint("HostName 127.0.0.1\nConnectTimeout 1\nPort ", silent.Addr().(*net.TCPAddr).Port), "did not answer in time")
	testenv.Program(t, "sudo")
	expectLogin(t, s, spec.SSH{User: testssh.Plain}, "", "sudo without a password")
}
