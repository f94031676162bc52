package ssh

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/faultline/faultline/internal/spec"
)

const (
	defaultConnectTimeout = 30 * time.Second
	maxJumps              = 8
)

// A target says how to log in to one host.
type target struct {
	name             string // as the user wrote it
	user, host, port string
	// At most one of jump and proxy is set.
	jump    *target
	proxy   string
	timeout time.Duration

	keys           []keyFile
	certificates   []string
	agentSocket    string
	onlyListedKeys bool

	keyAlias      string
	knownHosts    []string
	trustsUnknown bool
}

func (t *target) address() string { return net.JoinHostPort(t.host, t.port) }

// A resolver joins the test's settings with OpenSSH's, which they override.
type resolver struct {
	settings spec.SSH
	config   *configReader
	home     string
}

func newResolver(settings spec.SSH, say func(string)) (r *resolver, err error) {
	r = &resolver{settings: settings}
	r.home, _ = os.UserHomeDir()
	r.config, err = newConfigReader(r.inHome(cmp.Or(string(settings.Config), "~/.ssh/config")), settings.Config != "", say)
	return r, err
}

func (r *resolver) inHome(path string) string {
	if rest, found := strings.CutPrefix(path, "~/"); found {
		return filepath.Join(r.home, rest)
	}
	return path
}

const hostForm = `^(?:ssh://)?(?:([^\s'"$;&|<>()` + "`" + `]+)@)?(?:(?:\[([\w:.%-]+)\]|(\w[\w.-]*))(?::(\d+))?|([0-9a-fA-F]*:[0-9a-fA-F:.]*))$`

func splitHost(name string) (user, alias, port string, err error) {
	parts := regexp.MustCompile(hostForm).FindStringSubmatch(strings.TrimSpace(name))
	if parts == nil {
		return "", "", "", fmt.Errorf("%q is not a host; write [user@]host[:port], or a name from ~/.ssh/config", name)
	}
	return parts[1], cmp.Or(parts[2], parts[3], parts[5]), parts[4], nil
}

// host resolves one of the test's hosts.
func (r *resolver) host(name string) (*target, error) {
	t, err := r.resolve(name, r.settings.User, r.settings.Jump, 0)
	return t, spec.Blame("ssh.hosts", err)
}

func (r *resolver) resolve(name, login, jumps string, depth int) (*target, error) {
	namedUser, alias, port, err := splitHost(name)
	if err != nil {
		return nil, err
	}
	if number, err := strconv.ParseUint(cmp.Or(port, "22"), 10, 16); err != nil || number == 0 {
		return nil, badPort(name, port)
	}
	login = cmp.Or(namedUser, login)
	found, err := r.config.read(alias, login, port)
	if err != nil {
		return nil, err
	}
	t := &target{
		name: name, user: cmp.Or(login, found.get("user"), localUser()), port: cmp.Or(port, found.get("port"), "22"),
		host: strings.ReplaceAll(cmp.Or(found.get("hostname"), alias), "%h", alias), timeout: defaultConnectTimeout,
	}
	if number, err := strconv.ParseUint(t.port, 10, 16); err != nil || number == 0 {
		return nil, badPort(name, t.port)
	}
	if seconds, err := strconv.Atoi(found.get("connecttimeout")); err == nil && seconds > 0 {
		t.timeout = time.Duration(seconds) * time.Second
	}
	r.findKeys(t, alias, found)
	if jumps = cmp.Or(jumps, r.expand(found.get("proxyjump"), t, alias)); jumps == "" {
		if proxy := found.get("proxycommand"); proxy != "none" {
			t.proxy = r.expand(proxy, t, alias)
		}
	}
	if jumps == "" || jumps == "none" {
		return t, nil
	}
	if depth == maxJumps {
		return nil, fmt.Errorf("the jump hosts of %s lead in a circle; give the first of them `ProxyJump none`", name)
	}
	comma := strings.LastIndex(jumps, ",")
	t.jump, err = r.resolve(jumps[comma+1:], "", jumps[:max(comma, 0)], depth+1)
	return t, err
}

func badPort(name, port string) error {
	return fmt.Errorf("the port of %s must be from 1 to 65535, not %s", name, port)
}

// findKeys fills in the keys of both ends.
func (r *resolver) findKeys(t *target, alias string, found options) {
	paths := func(values []string) (expanded []string) {
		for _, value := range values {
			expanded = append(expanded, r.inHome(r.expand(value, t, alias)))
		}
		return expanded
	}
	for _, path := range r.settings.Keys {
		t.keys = append(t.keys, keyFile{path: r.inHome(string(path)), demanded: true})
	}
	identities := paths(found["identityfile"])
	if len(identities) == 0 {
		identities = paths([]string{"~/.ssh/id_ed25519", "~/.ssh/id_ecdsa", "~/.ssh/id_rsa"})
	}
	for _, path := range identities {
		t.keys = append(t.keys, keyFile{path: path})
	}
	t.certificates = paths(found["certificatefile"])
	t.onlyListedKeys = strings.EqualFold(found.get("identitiesonly"), "yes")
	switch socket := found.get("identityagent"); socket {
	case "none":
	case "", "SSH_AUTH_SOCK":
		t.agentSocket = os.Getenv("SSH_AUTH_SOCK")
	default:
		t.agentSocket = r.inHome(os.ExpandEnv(r.expand(socket, t, alias)))
	}

	t.keyAlias = found.get("hostkeyalias")
	switch strings.ToLower(found.get("stricthostkeychecking")) {
	case "no", "off", "false", "accept-new":
		t.trustsUnknown = true
	}
	if r.settings.KnownHosts != "" {
		t.knownHosts = []string{r.inHome(string(r.settings.KnownHosts))}
		return
	}
	files := found["userknownhostsfile"]
	if len(files) == 0 {
		files = []string{"~/.ssh/known_hosts", "~/.ssh/known_hosts2"}
	}
	if files = append(files, found["globalknownhostsfile"]...); len(found["globalknownhostsfile"]) == 0 {
		files = append(files, "/etc/ssh/ssh_known_hosts")
	}
	t.knownHosts = paths(files)
}

// expand fills in OpenSSH's tokens.
func (r *resolver) expand(value string, t *target, alias string) string {
	return strings.NewReplacer("%%", "%", "%d", r.home, "%h", t.host, "%n", alias, "%p", t.port, "%r", t.user, "%u", localUser()).Replace(value)
}

func localUser() string {
	current, err := user.Current()
	if err != nil {
		return os.Getenv("USER")
	}
	return current.Username[strings.LastIndex(current.Username, `\`)+1:] // Windows puts the domain first
}
