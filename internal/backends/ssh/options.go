package ssh

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/kballard/go-shellquote"
	"github.com/kevinburke/ssh_config"

	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

// openSSHPatience bounds `ssh -G`, which runs the commands of Match exec lines.
const openSSHPatience = 30 * time.Second

// options are the values of ssh_config's keywords for one host, by the keyword in lower case.
type options map[string][]string

func (o options) get(keyword string) string { return cmp.Or(o[keyword]...) }

// A configReader finds a host's options. It asks OpenSSH, since nothing else reads
// every file as OpenSSH does. Where that is missing or refuses the file, a library reads the common forms.
type configReader struct {
	path string
	// standard says that path is the file which ssh reads by itself, along with the system's.
	standard bool
	say      func(string)
	parse    func() (*ssh_config.Config, error)
	warned   sync.Once
}

func newConfigReader(path string, named bool, say func(string)) (*configReader, error) {
	c := &configReader{path: path, say: say}
	content, err := os.ReadFile(path)
	if err != nil && (named || !errors.Is(err, fs.ErrNotExist)) {
		return nil, spec.Blame("ssh.config", err)
	}
	if c.standard = !named && path == inAccountsHome("config"); err != nil && !c.standard {
		c.path = os.DevNull
	}
	c.parse = sync.OnceValues(func() (*ssh_config.Config, error) { return c.decode(content) })
	return c, nil
}

// inAccountsHome returns a path in ~/.ssh as OpenSSH sees it, which ignores $HOME.
func inAccountsHome(name string) string {
	account, err := user.Current()
	if err != nil {
		return ""
	}
	return filepath.Join(account.HomeDir, ".ssh", name)
}

// read takes the user and the port, where they are settled already, since Match lines may depend on them.
func (c *configReader) read(alias, login, port string) (options, error) {
	found, refusal := c.askOpenSSH(alias, login, port)
	if refusal == nil {
		return found, nil
	}
	if !errors.Is(refusal, exec.ErrNotFound) {
		c.warned.Do(func() { c.say(fmt.Sprintf("reading %s without ssh, which says: %v", c.path, refusal)) })
	}
	config, err := c.parse()
	if err != nil {
		return nil, err
	}
	found = options{}
	for _, keyword := range []string{
		"hostname", "user", "port", "connecttimeout", "proxyjump", "proxycommand", "identityfile", "certificatefile",
		"identitiesonly", "identityagent", "hostkeyalias", "stricthostkeychecking", "userknownhostsfile", "globalknownhostsfile",
	} {
		found[keyword], _ = config.GetAll(alias, keyword) // it fails only on a kind of line that it does not make
		if strings.HasSuffix(keyword, "knownhostsfile") {
			found[keyword], _ = shellquote.Split(found.get(keyword))
		}
	}
	return found, nil
}

func (c *configReader) askOpenSSH(alias, login, port string) (options, error) {
	args := []string{"-G", "-T"}
	if !c.standard {
		args = append(args, "-F", c.path)
	}
	if login != "" {
		args = append(args, "-l", login)
	}
	if port != "" {
		args = append(args, "-p", port)
	}
	ctx, cancel := context.WithTimeout(context.Background(), openSSHPatience)
	defer cancel()
	cmd := exec.CommandContext(ctx, "ssh", append(args, "--", alias)...)
	cmd.WaitDelay = time.Second // a Match exec command may leave a daemon that holds the output open
	output, err := cmd.Output()
	if exit, failed := errors.AsType[*exec.ExitError](err); failed && len(exit.Stderr) > 0 {
		first, _, _ := strings.Cut(string(exit.Stderr), "\n")
		return nil, errors.New(text.Printable(strings.TrimSpace(first)))
	} else if err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		return nil, err
	}
	found := options{}
	for line := range strings.Lines(string(output)) {
		keyword, value, _ := strings.Cut(strings.TrimRight(line, "\r\n"), " ")
		if strings.HasSuffix(keyword, "knownhostsfile") {
			found[keyword] = splitPaths(value)
		} else {
			found[keyword] = append(found[keyword], value)
		}
	}
	// The default is left to the caller, who goes by $HOME.
	if files := found["userknownhostsfile"]; len(files) == 2 && files[0] == inAccountsHome("known_hosts") && files[1] == files[0]+"2" {
		delete(found, "userknownhostsfile")
	}
	return found, nil
}

// splitPaths parts a list that ssh prints with spaces and no quotes. A word goes on with
// the path before it, unless it begins a path of its own or that path exists as it is.
func splitPaths(list string) (paths []string) {
	for word := range strings.SplitSeq(list, " ") {
		if last := len(paths) - 1; last >= 0 && !filepath.IsAbs(word) && !strings.HasPrefix(word, "~") {
			if info, err := os.Stat(paths[last]); err != nil || info.IsDir() {
				paths[last] += " " + word
				continue
			}
		}
		paths = append(paths, word)
	}
	return paths
}

// decode leaves out the Match blocks that only OpenSSH can judge.
func (c *configReader) decode(content []byte) (config *ssh_config.Config, err error) {
	matchLine := regexp.MustCompile(`(?im)^[ \t]*match[ \t=].*$`)
	plainMatchLine := regexp.MustCompile(`(?i)^\s*match[\s=]+(all|host\s+[^\s,]+)\s*$`)
	if content, err = io.ReadAll(text.UTF8(bytes.NewReader(content))); err == nil {
		config, err = ssh_config.DecodeBytes(matchLine.ReplaceAllFunc(content, func(line []byte) []byte {
			if plainMatchLine.Match(line) {
				return line
			}
			c.say(fmt.Sprintf("%s: skipping the block under %q", c.path, strings.TrimSpace(string(line))))
			return []byte("Host !*")
		}))
	}
	if err != nil {
		return nil, &spec.Error{File: c.path, Err: fmt.Errorf("%w; mend it, or name another file as ssh.config", err)}
	}
	return config, nil
}
