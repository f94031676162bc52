package ssh

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/faultline/faultline/internal/spec"
)

const sampleConfig = `
Match exec "false"
  User never
Host db*
  HostName %h.example.org
  Port 2200
Host db2
  User second
  ProxyJump outer,me@inner:23
Host db3
  ProxyCommand relay %h %p %r
Host circle
  ProxyJump circle
Host *
  User everyone
`

func describe(t *target) string {
	switch {
	case t.jump != nil:
		return t.user + "@" + t.address() + " by " + describe(t.jump)
	case t.proxy != "":
		return t.user + "@" + t.address() + " by " + t.proxy
	}
	return t.user + "@" + t.address()
}

func TestHostsResolveAsInOpenSSH(t *testing.T) {
	t.Run("by ssh, if it is installed", testHostsResolve)
	t.Setenv("PATH", "")
	t.Run("without ssh", testHostsResolve)
}

func testHostsResolve(t *testing.T) {
	for form, content := range map[string]string{
		"plain": sampleConfig, "from Windows": "\uFEFF" + strings.ReplaceAll(sampleConfig, "\n", "\r\n"),
	} {
		path := filepath.Join(t.TempDir(), "config")
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		for _, c := range []struct{ name, user, jump, want string }{
			{name: "db1", want: "everyone@db1.example.org:2200"},
			{name: " ann@db1:7 ", user: "test", want: "ann@db1.example.org:7"},
			{name: "db2", want: "second@db2.example.org:2200 by me@inner:23 by everyone@outer:22"},
			{name: "db2", user: "test", jump: "none", want: "test@db2.example.org:2200"},
			{name: "db3", want: "everyone@db3.example.org:2200 by relay db3.example.org 2200 everyone"},
			{name: "web", user: "test", jump: "db1", want: "test@web:22 by everyone@db1.example.org:2200"},
			{name: "[fd00::1]:23", want: "everyone@[fd00::1]:23"},
			{name: "fd00::1", want: "everyone@[fd00::1]:22"},
			{name: "ssh://a@corp@web", want: "a@corp@web:22"},
			{name: "circle", want: "lead in a circle"},
			{name: "web:70000", want: "from 1 to 65535"},
			{name: "-oProxyCommand=x", want: "is not a host"},
			{name: "$(reboot)@db3", want: "is not a host"},
			{name: "", want: "is not a host"},
		} {
			r, err := newResolver(spec.SSH{Config: spec.Path(path), User: c.user, Jump: c.jump}, func(string) {})
			if err != nil {
				t.Fatal(err)
			}
			if target, err := r.host(c.name); err != nil && (!strings.Contains(err.Error(), c.want) || !spec.IsUserError(err)) {
				t.Errorf("%s: %+v: %v", form, c, err)
			} else if err == nil && describe(target) != c.want {
				t.Errorf("%s: %+v: got %s", form, c, describe(target))
			}
		}
	}
}
