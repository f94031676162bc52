package ssh

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/kballard/go-shellquote"
	"github.com/kevinburke/ssh_config"

	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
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
	config   *ssh_config.Config
	home     string
}

// matchLine finds the lines that open a Match block. Only OpenSSH can judge most of them.
var (
	matchLine      = regexp.MustCompile(`(?im)^[ \t]*match[ \t=].*$`)
	plainMatchLine = regexp.MustCompile(`(?i)^\s*match[\s=]+(all|host\s+[^\s,]+)\s*$`)
)

func newResolver(settings spec.SSH, say func(string)) (*resolver, error) {
	r := &resolver{settings: settings}
	r.home, _ = os.UserHomeDir()
	path := r.inHome(cmp.Or(string(settings.Config), "~/.ssh/config"))
	content, err := os.ReadFile(path)
	if err != nil && (settings.Config != "" || !errors.Is(err, fs.ErrNotExist)) {
		return nil, spec.Blame("ssh.config", err)
	}
	if content, err = io.ReadAll(text.UTF8(bytes.NewReader(content))); err == nil {
		r.config, err = ssh_config.DecodeBytes(matchLine.ReplaceAllFunc(content, func(line []byte) []byte {
			if plainMatchLine.Match(line) {
				return line
			}
			say(fmt.Sprintf("%s: skipping the block under %q", path, strings.TrimSpace(string(line))))
			return []byte("Host !*")
		}))
	}
	if err != nil {
		return nil, &spec.Error{File: path, Err: fmt.Errorf("%w; mend it, or name another file as ssh.config", err)}
	}
	return r, nil
}

func (r *resolver) inHome(path string) string {
	if rest, found := strings.CutPrefix(path, "~/"); found {
		return filepath.Join(r.home, rest)
	}
	return path
}

var hostForm = regexp.MustCompile(`^(?:ssh://)?(?:([^\s'"$;&|<>()` + "`" + `]+)@)?(?:(?:\[([\w:.%-]+)\]|(\w[\w.-]*))(?::(\d+))?|([0-9a-fA-F]*:[0-9a-fA-F:.]*))$`)

func splitHost(name string) (user, alias, port string, err error) {
	parts := hostForm.FindStringSubmatch(strings.TrimSpace(name))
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
	get := func(key string) string {
		value, _ := r.config.Get(alias, key) // it fails only on a kind of line that it does not make
		return value
	}
	t := &target{
		name: name, user: cmp.Or(namedUser, login, get("User"), localUser()), port: cmp.Or(port, get("Port"), "22"),
		host: strings.ReplaceAll(cmp.Or(get("HostName"), alias), "%h", alias), timeout: defaultConnectTimeout,
	}
	if number, err := strconv.ParseUint(t.port, 10, 16); err != nil || number == 0 {
		return nil, fmt.Errorf("the port of %s must be from 1 to 65535, not %s", name, t.port)
	}
	if seconds, err := strconv.Atoi(get("ConnectTimeout")); err == nil && seconds > 0 {
		t.timeout = time.Duration(seconds) * time.Second
	}
	r.findKeys(t, alias, get)
	if jumps = cmp.Or(jumps, get("ProxyJump")); jumps == "" {
		if proxy := get("ProxyCommand"); proxy != "none" {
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

// findKeys fills in the keys of both ends.
func (r *resolver) findKeys(t *target, alias string, get func(key string) string) {
	paths := func(values []string, _ error) (expanded []string) {
		for _, value := range values {
			expanded = append(expanded, r.inHome(r.expand(value, t, alias)))
		}
		return expanded
	}
	for _, path := range r.settings.Keys {
		t.keys = append(t.keys, keyFile{path: r.inHome(string(path)), demanded: true})
	}
	identities := paths(r.config.GetAll(alias, "IdentityFile"))
	if len(identities) == 0 {
		identities = paths([]string{"~/.ssh/id_ed25519", "~/.ssh/id_ecdsa", "~/.ssh/id_rsa"}, nil)
	}
	for _, path := range identities {
		t.keys = append(t.keys, keyFile{path: path})
	}
	t.certificates = paths(r.config.GetAll(alias, "CertificateFile"))
	t.onlyListedKeys = strings.EqualFold(get("IdentitiesOnly"), "yes")
	switch socket := get("IdentityAgent"); socket {
	case "none":
	case "", "SSH_AUTH_SOCK":
		t.agentSocket = os.Getenv("SSH_AUTH_SOCK")
	default:
		t.agentSocket = r.inHome(os.ExpandEnv(r.expand(socket, t, alias)))
	}

	t.keyAlias = get("HostKeyAlias")
	switch strings.ToLower(get("StrictHostKeyChecking")) {
	case "no", "off", "accept-new":
		t.trustsUnknown = true
	}
	if r.settings.KnownHosts != "" {
		t.knownHosts = []string{r.inHome(string(r.settings.KnownHosts))}
		return
	}
	files := cmp.Or(get("UserKnownHostsFile"), "~/.ssh/known_hosts ~/.ssh/known_hosts2")
	t.knownHosts = paths(shellquote.Split(files + " " + cmp.Or(get("GlobalKnownHostsFile"), "/etc/ssh/ssh_known_hosts")))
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
