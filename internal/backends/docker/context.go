package docker

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"github.com/docker/docker/client"
	"github.com/docker/go-connections/tlsconfig"

	"github.com/faultline/faultline/internal/backends/tunnel"
	"github.com/faultline/faultline/internal/text"
)

// A dockerContext is an engine that `docker context create` has given a name.
type dockerContext struct {
	name, host string
	// tls is nil for a plain connection.
	tls *tlsconfig.Options
}

// newClient returns a client of the engine that the docker command would use, and
// what to tell the user if that engine does not answer.
func newClient() (engine *client.Client, advice string, err error) {
	current, err := currentContext()
	if err != nil {
		return nil, "", err
	}
	host, source, options := os.Getenv(client.EnvOverrideHost), "DOCKER_HOST or DOCKER_CERT_PATH", []client.Opt{client.FromEnv}
	advice = "start it, or name another with DOCKER_HOST or `docker context use`"
	if current != nil {
		host, source, options = current.host, "the Docker context "+current.name, []client.Opt{current.apply, client.WithVersionFromEnv()}
		advice = "start it, or leave " + source + " with `docker context use`"
	}
	if strings.HasPrefix(host, "ssh://") {
		options = append(options, client.WithDialContext(func(context.Context, string, string) (net.Conn, error) {
			return tunnel.Open(text.ShellWords("ssh", "-T", "--", host, "docker", "system", "dial-stdio")) // as Docker's own command does
		}))
	}
	if engine, err = client.NewClientWithOpts(append(options, client.WithAPIVersionNegotiation())...); err != nil {
		return nil, "", fmt.Errorf("cannot use %s: %w", source, err)
	}
	return engine, advice, nil
}

func (c *dockerContext) apply(engine *client.Client) error {
	if c.tls != nil {
		config, err := tlsconfig.Client(*c.tls)
		if err == nil {
			err = client.WithHTTPClient(&http.Client{Transport: &http.Transport{TLSClientConfig: config}, CheckRedirect: client.CheckRedirect})(engine)
		}
		if err != nil {
			return err
		}
	}
	return client.WithHost(c.host)(engine)
}

// currentContext returns nil for the default one, which the environment describes.
// As in the docker command, DOCKER_HOST comes first, then DOCKER_CONTEXT, and then
// the choice of `docker context use`.
func currentContext() (*dockerContext, error) {
	if os.Getenv(client.EnvOverrideHost) != "" {
		return nil, nil
	}
	home, _ := os.UserHomeDir()
	dir := cmp.Or(os.Getenv("DOCKER_CONFIG"), filepath.Join(home, ".docker"))
	var config struct{ CurrentContext string }
	_ = readJSON(filepath.Join(dir, "config.json"), &config) // Docker too goes on without one that it cannot read
	name := cmp.Or(os.Getenv("DOCKER_CONTEXT"), config.CurrentContext, "default")
	if name == "default" {
		return nil, nil
	}
	current, err := readContext(filepath.Join(dir, "contexts"), name)
	if errors.Is(err, fs.ErrNotExist) {
		err = errors.New("there is none of that name; `docker context ls` shows those that there are")
	}
	if err != nil {
		return nil, fmt.Errorf("cannot use the Docker context %s: %w", name, err)
	}
	return current, nil
}

func readContext(store, name string) (*dockerContext, error) {
	id := fmt.Sprintf("%x", sha256.Sum256([]byte(name)))
	var meta struct {
		Endpoints struct {
			Docker struct {
				Host          string
				SkipTLSVerify bool
			}
		}
	}
	if err := readJSON(filepath.Join(store, "meta", id, "meta.json"), &meta); err != nil {
		return nil, err
	}
	endpoint := meta.Endpoints.Docker
	ifPresent := func(file string) string {
		path := filepath.Join(store, "tls", id, "docker", file)
		if _, err := os.Stat(path); err != nil {
			return ""
		}
		return path
	}
	found := &dockerContext{name: name, host: cmp.Or(endpoint.Host, client.DefaultDockerHost)}
	tls := tlsconfig.Options{
		CAFile: ifPresent("ca.pem"), CertFile: ifPresent("cert.pem"), KeyFile: ifPresent("key.pem"),
		InsecureSkipVerify: endpoint.SkipTLSVerify, ExclusiveRootPools: true,
	}
	if strings.HasPrefix(found.host, "tcp://") && (tls.CAFile != "" || tls.CertFile != "" || tls.InsecureSkipVerify) {
		found.tls = &tls
	}
	return found, nil
}

func readJSON[T any](path string, value *T) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(data, value); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}
