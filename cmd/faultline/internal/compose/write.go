package compose

import (
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

const settings = `
on: docker
workload: register # ` + "`faultline list`" + ` shows the others
faults: [partition, crash] # also pause, delay, clock, power-loss and more
duration: 30s
`

const rolesHeading = `
server:
  # Each role runs its image as it is. Faults strike every role, and clients call
  # every role, unless it has ` + "`faults: false` or `clients: false`" + `.
  roles:
`

const clientHeading = `
  # Say how clients speak to a node, in one of these ways:
  # client: etcd
  # client: {redis: {port: %[1]s}}
  # client: {postgres: {port: %[1]s, password: '{{env "PASSWORD"}}'}} # or mysql
  # client: {program: {bin: ./client.py, port: %[1]s}}
  # client:
  #   http:
  #     port: %[1]s
  #     requests:
  #       read: {path: '/keys/{{key}}', answers: {status: 404, outcome: ok}}
  #       write: {method: PUT, path: '/keys/{{key}}', body: '{{value}}'}
`

func (d *drafter) write(composeFile string) ([]byte, error) {
	var out strings.Builder
	comment := func(line string) { fmt.Fprintln(&out, "#", text.Printable(strings.ReplaceAll(line, "\n", " "))) }
	comment("A faultline test, drafted from " + composeFile + ". Fill in the client at the end.")
	for _, note := range d.notes {
		comment("- " + note)
	}
	out.WriteString(settings)
	if len(d.capabilities) > 0 {
		docker, err := spec.Marshal(map[string]spec.Docker{"docker": {Capabilities: d.capabilities}})
		if out.Write(docker); err != nil {
			return nil, err
		}
	}
	out.WriteString(rolesHeading)
	for _, role := range d.roles {
		written, err := d.writeRole(role)
		if err != nil {
			return nil, err
		}
		for line := range strings.Lines(string(written)) {
			out.WriteString("    " + line)
		}
	}
	fmt.Fprintf(&out, clientHeading, d.likelyPort())
	return []byte(out.String()), nil
}

// writeRole returns a list of one role, whose image comes next to its name.
func (d *drafter) writeRole(role spec.Role) ([]byte, error) {
	var node yaml.Node
	if err := node.Encode(role); err != nil {
		return nil, err
	}
	var first, rest []*yaml.Node
	for pair := range slices.Chunk(node.Content, 2) {
		switch key, value := pair[0], pair[1]; {
		case key.Value == "name", key.Value == "count", key.Value == "image", key.Value == "build":
			first = append(first, pair...)
			continue
		case key.Value == "clients":
			value.LineComment = "it publishes no port"
		case key.Value == "ready" && value.Value == alwaysReady:
			value.LineComment = "in place of the image's health check, which is turned off"
		}
		rest = append(rest, pair...)
	}
	node.Content = append(first, rest...)
	return spec.Marshal([]*yaml.Node{&node})
}

// likelyPort returns the first port that a role which takes clients offers.
func (d *drafter) likelyPort() string {
	for _, role := range d.roles {
		switch s := d.Services[role.Name]; {
		case !role.TakesClients():
		case len(s.Ports) > 0:
			return fmt.Sprint(s.Ports[0].Target)
		case len(s.Expose) > 0:
			return s.Expose[0][:len(s.Expose[0])-len(strings.TrimLeft(s.Expose[0], "0123456789"))]
		}
	}
	return "8080"
}
