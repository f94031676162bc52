package ssh

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/faultline/faultline/internal/backends/deploy"
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/text"
)

// A machine is a host that has let us in.
type machine struct {
	target *target
	client *ssh.Client
	arch   string
	root   bool
	// server is the host's end of the SSH connection, as the host sees it.
	server netip.AddrPort
	dir    string
	// commands are those of the test's that the host has.
	commands map[string]bool
}

// surveyScript gets the folder, which may be empty, and the commands to look for.
// Root will run what is in the folder, so nobody else may be able to change it.
// Uploads that no run has used for a week go, and so do those that were cut short.
const surveyScript = `
say system "$(uname -s)"; say machine "$(uname -m)"; say user "$(id -u)"; say connection "$SSH_CONNECTION"
dir=${1:-/var/tmp/faultline-$(id -u)}; shift
case $dir in "~/"*) dir=$HOME/${dir#??};; esac
umask 077
mkdir -p -- "$dir" && cd -- "$dir" || exit
if [ ! -O . ] || [ -n "$(find . -prune -perm -002)" ] || [ -n "$(find "$PWD" -prune -type l ! -user "$(id -u)")" ]; then
	echo "other users can change $dir; name a folder of your own as ssh.dir" >&2; exit 1
fi
mkdir -p faultline-uploads faultline-runs || exit
say dir "$(pwd -P)"
find faultline-uploads -type f \( -mtime +7 -o -name 'part-*' -mmin +60 \) -exec rm -f {} +
sudo=
if [ "$(id -u)" != 0 ]; then
	sudo="sudo -n"
	$sudo true || { echo "faults need root: log in as root, or let $(id -un) use sudo without a password" >&2; exit 1; }
fi
for name; do
	if $sudo sh -c 'command -v -- "$1"' sh "$name" >/dev/null </dev/null; then say "has:$name" yes; fi
done
`

// The folders within a machine's own.
const (
	uploadsDir = "/faultline-uploads"
	runsDir    = "/faultline-runs"
)

// open logs in to a host and finds out what it is. It hangs up if ctx ends first.
func (d *dialer) open(ctx context.Context, name string, commands []string) (*machine, error) {
	t, err := d.host(name)
	if err != nil {
		return nil, err
	}
	client, err := d.login(ctx, t)
	if err != nil {
		return nil, err
	}
	m := &machine{target: t, client: client, commands: map[string]bool{}}
	facts, err := m.script(ctx, surveyScript, append([]string{d.settings.Dir}, commands...)...)
	if system := facts["system"]; system != "" && system != "Linux" {
		return nil, fmt.Errorf("it runs %s, and hosts must run Linux", text.Printable(system))
	} else if err != nil {
		return nil, err
	}
	m.arch, m.root, m.dir = deploy.Arch(facts["machine"]), facts["user"] == "0", facts["dir"]
	if m.dir == "" {
		return nil, errors.New("its login runs no shell commands")
	}
	if ends := strings.Fields(facts["connection"]); len(ends) == 4 {
		address, _ := netip.ParseAddr(ends[2])
		port, _ := strconv.ParseUint(ends[3], 10, 16)
		m.server = netip.AddrPortFrom(address.Unmap(), uint16(port))
	}
	for _, command := range commands {
		m.commands[command] = facts["has:"+command] != ""
	}
	return m, nil
}

// factMark sets a script's answers apart from what a login prints.
const factMark = "faultline says\t"

// script feeds a script to sh, so that the user's own shell never sees it, and
// returns what it passed to `say KEY VALUE`.
func (m *machine) script(ctx context.Context, script string, args ...string) (map[string]string, error) {
	prelude := `say() { printf '\n` + factMark + `%s\t%s\n' "$1" "$2"; }` + "\nset -- " + text.ShellWords(args...) + "\n"
	return m.run(ctx, "sh", prelude+script)
}

func (m *machine) run(ctx context.Context, command, input string) (map[string]string, error) {
	defer context.AfterFunc(ctx, func() { m.client.Close() })()
	session, err := patiently(m.client.NewSession)
	if err != nil {
		return nil, err
	}
	defer session.Close()
	var stdout bytes.Buffer
	var stderr stdio.Tail
	session.Stdin, session.Stdout, session.Stderr = strings.NewReader(input), &stdout, &stderr
	err = explain(session.Run(command), &stderr)
	facts := map[string]string{}
	for line := range strings.Lines(stdout.String()) {
		if fact, found := strings.CutPrefix(strings.TrimSuffix(line, "\n"), factMark); found {
			key, value, _ := strings.Cut(fact, "\t")
			facts[key] = value
		}
	}
	return facts, err
}

// explain prefers a failed command's own words to its exit status.
func explain(err error, stderr *stdio.Tail) error {
	if said := strings.TrimSpace(stderr.String()); err != nil && said != "" {
		return errors.New(said)
	}
	return err
}

// helper returns the command line that runs faultline on the host as root, in one of Serve's roles.
func (m *machine) helper(executable string, args ...string) string {
	words := append([]string{executable, HostCommand}, args...)
	if !m.root {
		words = append([]string{"sudo", "-n", "--"}, words...)
	}
	return text.ShellWords(words...)
}
