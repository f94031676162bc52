package compose

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/spec/templates"
	_ "github.com/faultline/faultline/internal/targets/clients" // it makes the clients known
	"github.com/faultline/faultline/internal/text"
)

type files = map[string]string

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// enter makes a folder with some files, and goes there.
func enter(t *testing.T, given files) (dir string) {
	dir = t.TempDir()
	t.Chdir(dir)
	for name, content := range given {
		check(t, os.MkdirAll(filepath.Dir(name), 0o755))
		check(t, os.WriteFile(name, []byte(content), 0o644))
	}
	return dir
}

// draft drafts a test in another folder than the project's, fills in its client and reads it back.
func draft(t *testing.T) (test spec.Test, written, notes string) {
	t.Helper()
	content, noted, err := Draft(".", "tests/test.yaml")
	check(t, err)
	check(t, os.MkdirAll("tests", 0o755))
	check(t, os.WriteFile("tests/test.yaml", append(content, "  client: etcd\n"...), 0o644))
	if test, err = spec.Load("tests/test.yaml"); err != nil {
		t.Fatalf("%v, in:\n%s", err, content)
	}
	return test, string(content), strings.Join(noted, "\n")
}

func expectRoles(t *testing.T, test spec.Test, want ...spec.Role) {
	t.Helper()
	if diff := cmp.Diff(want, test.Server.Roles, cmpopts.IgnoreUnexported(spec.Role{}), cmpopts.EquateEmpty()); diff != "" {
		t.Error(diff)
	}
}

func expectText(t *testing.T, got string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(got, want) {
			t.Errorf("%q is missing from:\n%s", want, got)
		}
	}
}

func TestEachServiceBecomesARole(t *testing.T) {
	dir := enter(t, files{"store/Dockerfile.dev": "", "store.conf": "", "key": "", "store.env": "A=from file\nB=from file\n", ".env": "TAG=7\n", "compose.yaml": `
services:
  store:
    build: {context: store, dockerfile: Dockerfile.dev, target: run, args: [SIZE=3]}
    image: mine
    deploy: {replicas: 3, restart_policy: {condition: on-failure, delay: 2s}}
    command: serve --name "a b"
    user: "999"
    env_file: store.env
    environment: {B: 2, C: "$$HOME"}
    volumes: [data:/var/lib/store/, ./store.conf:/etc/store.conf:ro, ./absent:/var/log/store]
    healthcheck: {test: "store ping || exit 1", interval: 10s, retries: 5, start_period: 10s}
  schema:
    image: mine
    entrypoint: ""
    command: [migrate]
    working_dir: /srv
    depends_on: {store: {condition: service_healthy}}
  proxy:
    image: proxy:${TAG}
    hostname: front
    container_name: entrance
    restart: unless-stopped
    ports: ["80:8080"]
    cap_add: [IPC_LOCK]
    secrets: [key]
    configs: [{source: rules, target: /etc/rules}]
    healthcheck: {test: [CMD, probe, "a b"], interval: 1s}
    depends_on: {schema: {condition: service_completed_successfully}, store: {condition: service_started}}
volumes: {data: }
secrets: {key: {file: key}}
configs: {rules: {content: allow all}}
`})
	at := func(name string) spec.Path { return spec.Path(filepath.Join(dir, name)) }
	build := &spec.Build{Context: at("store"), Dockerfile: "Dockerfile.dev", Target: "run", Args: map[string]spec.Template{"SIZE": "3"}}
	test, written, _ := draft(t)
	expectRoles(t, test, spec.Role{Name: "store", Count: 3, Clients: new(false), Service: spec.Service{
		User: "999", Env: map[string]spec.Template{"A": "from file", "B": "2", "C": "$HOME"}, Private: []spec.Folder{"/var/log/store"},
		Restart: spec.RestartOnFailure, RestartDelay: text.Duration(2 * time.Second), Ready: "store ping || exit 1", ReadyTimeout: text.Duration(time.Minute),
		Container: spec.Container{
			Build: build, Command: []spec.Template{"serve", "--name", "a b"}, Volumes: []spec.Folder{"/var/lib/store"},
			Copy: []spec.Copy{{From: at("store.conf"), To: "/etc/store.conf"}},
		},
	}}, spec.Role{Name: "schema", Job: true, After: []string{"store"}, Service: spec.Service{
		Container: spec.Container{Build: build, Entrypoint: []spec.Template{""}, Command: []spec.Template{"migrate"}, Workdir: "/srv"},
	}}, spec.Role{Name: "proxy", Names: []string{"front"}, Aliases: []string{"entrance"}, After: []string{"schema"}, AfterStart: []string{"store"}, Service: spec.Service{
		Restart: spec.RestartAlways, Ready: "probe 'a b'",
		Container: spec.Container{Image: "proxy:7", Copy: []spec.Copy{{Text: "allow all", To: "/etc/rules"}, {Secret: at("key"), To: "/run/secrets/key"}}},
	}})
	if test.On != spec.OnDocker || test.Docker.Capabilities[0] != "IPC_LOCK" || strings.Contains(written, dir) {
		t.Errorf("wrong settings, or a path that is not relative:\n%s", written)
	}
	expectText(t, written, "port: 8080")
}

func TestWhatIsLeftOutIsNamed(t *testing.T) {
	enter(t, files{"compose.yaml": `
services:
  a:
    image: x:${FAULTLINE_NOT_SET}
    privileged: true
    command: "serve\_--fast"
    ulimits: {nofile: 10}
    deploy: {resources: {limits: {memory: 1G}}}
    networks: {back: {ipv4_address: 192.0.2.5}}
    volumes: [shared:/a, /var/run/docker.sock:/var/run/docker.sock]
    tmpfs: /run
    secrets: [outside]
    x-mine: 1
  b: {image: x, volumes: [shared:/b], environment: [FAULTLINE_ONLY_NAMED]}
  none: {image: x, scale: 0}
  debug: {image: x, profiles: [tools]}
networks: {back: }
volumes: {shared: {external: true}}
secrets: {outside: {external: true}}
`})
	test, written, notes := draft(t)
	wants := []string{
		"a: left out privileged, ulimits, deploy.resources, networks.back.ipv4_address", "/var/run/docker.sock", "tmpfs at /run", "secret outside",
		"sharing of the volume shared", "what the volume shared holds", "service none", "service debug", "networks back, default", "FAULTLINE_NOT_SET", "FAULTLINE_ONLY_NAMED",
		"no-break space",
	}
	expectText(t, notes, wants...)
	expectText(t, written, wants...)
	if strings.Contains(notes, "x-mine") || strings.Join(test.Server.Served(), " ") != "a b" {
		t.Errorf("clients go to %v, after:\n%s", test.Server.Served(), notes)
	}
}

func TestOverridesExtendsAndIncludesAreFollowed(t *testing.T) {
	enter(t, files{
		"docker-compose.yml":          "include: [more/compose.yaml]\nservices: {a: {extends: {file: base.yaml, service: base}, environment: [B=2]}}",
		"docker-compose.override.yml": "services: {a: {environment: {C: 3}}}",
		"base.yaml":                   "services: {base: {image: x, environment: {A: 1, B: 1}}}",
		"more/compose.yaml":           "services: {c1: {image: y}}",
	})
	test, _, notes := draft(t)
	expectRoles(t, test,
		spec.Role{Name: "a", Service: spec.Service{Env: map[string]spec.Template{"A": "1", "B": "2", "C": "3"}, Container: spec.Container{Image: "x"}}},
		spec.Role{Name: "c1", Names: []string{"node-c1"}, Service: spec.Service{Container: spec.Container{Image: "y"}}})
	expectText(t, notes, "docker-compose.override.yml")
}

func TestValuesSurviveAndSecretsStayInTheEnvironment(t *testing.T) {
	t.Setenv("DB_PASSWORD", "correct-horse")
	t.Setenv("API_TOKEN", "battery-staple")
	enter(t, files{"compose.yaml": `
services:
  a:
    image: x
    environment:
      - API_TOKEN
      - URL=db://me:${DB_PASSWORD}@a
      - BRACED={${DB_PASSWORD}}
      - FORMAT={{{.Name}}} {{node}}
      - "LINES=a\n  b: #c\n"
      - NUMBER=007
`})
	test, written, _ := draft(t)
	if strings.Contains(written, "horse") || strings.Contains(written, "staple") {
		t.Errorf("a secret is written out:\n%s", written)
	}
	for name, want := range map[string]string{
		"API_TOKEN": "battery-staple", "URL": "db://me:correct-horse@a", "BRACED": "{correct-horse}", "FORMAT": "{{{.Name}}} {{node}}", "LINES": "a\n  b: #c\n", "NUMBER": "007",
	} {
		template, err := test.Server.Roles[0].Env[name].Parse()
		check(t, err)
		if got, err := template.Text(templates.Values{Secrets: &templates.Secrets{}}); got != want {
			t.Errorf("%s is %q (%v), want %q", name, got, err, want)
		}
	}
}

func TestAMistakeIsBlamedOnTheComposeFile(t *testing.T) {
	for content, want := range map[string]string{
		"":                                "compose.yaml: this is not a Compose file",
		"services:\n\ta: {}":              "compose.yaml:2: not valid YAML: this line is indented with a tab",
		"name: x":                         "has no services",
		"services:\n  a: [\n":             "compose.yaml:2: not valid YAML",
		"services:\n  a:\n    imag: x":    "compose.yaml:3: services.a.imag is not a key",
		"services:\n  a:\n    user: x":    "compose.yaml:2: service a: it has neither an image nor a build",
		"services:\n  a: {build: ./gone}": "which is not a folder here",
		"services:\n  a: {image: x, depends_on: [b]}":                                   `depends on "b", which is not a service`,
		"services:\n  a: {image: x, depends_on: [b]}\n  b: {image: x, depends_on: [a]}": "a after b after a",
		"services:\n  a:\n    image: ${FAULTLINE_NOT_SET:?name one}":                    "compose.yaml:3:",
		"services:\n  a: {image: x, env_file: gone.env}":                                "gone.env",
		"services:\n  a: {image: x, restart: sometimes}":                                "restart policy",
		"services:\n  a: {image: x, profiles: [p]}":                                     "would start no service",
		"services:\n  a: {extends: {service: a, file: 3}}":                              "compose.yaml",
	} {
		enter(t, files{"compose.yaml": content})
		if _, _, err := Draft("compose.yaml", "test.yaml"); !spec.IsUserError(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", content, err, want)
		}
	}
}
