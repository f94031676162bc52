package conformance

import (
	"crypto/rand"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/faultline/faultline/internal/backends/deploy"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/testenv"
	"github.com/faultline/faultline/internal/testenv/testssh"
)

// copyPrograms fills a folder with some of the machine's programs and their libraries, as no image can be pulled.
func copyPrograms(t *testing.T, root string, names ...string) {
	for _, name := range names {
		program, err := deploy.Inspect(testenv.Program(t, name))
		check(t, err)
		libraries, err := program.Libraries()
		check(t, err)
		copies := map[string]string{"/bin/" + name: program.Path}
		for _, library := range append(slices.Collect(maps.Values(libraries)), program.Loader) {
			copies[library] = library
		}
		for to, from := range copies {
			content, err := os.ReadFile(from)
			check(t, err)
			check(t, os.MkdirAll(filepath.Dir(root+to), 0o755))
			check(t, os.WriteFile(root+to, content, 0o755))
		}
	}
}

// The entry point takes the steps of the official database images': it hands the data
// folder to the server's user, and runs itself again as that user.
const (
	entryPoint = `#!/bin/bash
set -e
if [ "$UID" = 0 ]; then
	while read -r name set; do [ $name != CapEff: ] || echo "fact capabilities=$set"; done < /proc/self/status
	chown db /var/lib/db
	exec setpriv --reuid db --regid db --clear-groups "$0" "$@"
fi
echo "fact user=$UID"
echo "fact place=$HOSTNAME in $PWD with $FLAVOUR and $(< /etc/db.conf)"
echo "fact kept=$([ -e started ] && echo yes || echo no)"
: > started
exec "$@"
`
	dockerfile = `FROM scratch AS common
COPY root /
VOLUME /var/lib/db
WORKDIR /var/lib/db
ENTRYPOINT ["entry-point"]
`
	composeFile = `
x-both: &both
  volumes: [./db.conf:/etc/db.conf:ro]
services:
  store:
    <<: *both
    build: {context: ., dockerfile: store.Dockerfile}
  replica:
    <<: *both
    build: {context: ., dockerfile: replica.Dockerfile}
    command: redis-server --protected-mode no --replicaof store 6379
    environment: {FLAVOUR: compose's}
    depends_on: {store: {condition: service_healthy}}
`
	dockersDefaultCapabilities = "00000000a80425fb"
)

func TestAComposeFileGoesToAVerdictWithOnlyTheClientFilledIn(t *testing.T) {
	t.Parallel()
	s, docker, dir := newSite(t, spec.OnDocker, 0), testenv.Program(t, "docker"), t.TempDir()
	copyPrograms(t, dir+"/root", "sh", "bash", "chown", "setpriv", "redis-server", "redis-cli")
	check(t, os.Mkdir(dir+"/root/etc", 0o755))
	check(t, os.WriteFile(dir+"/root/bin/entry-point", []byte(entryPoint), 0o755))
	mark := "faultline.test=" + rand.Text()
	for name, content := range map[string]string{
		"root/etc/passwd": "root:x:0:0::/:/bin/sh\ndb:x:999:999::/:/bin/sh\n", "root/etc/group": "db:x:999:\n", "db.conf": "its file", "compose.yaml": composeFile,
		"replica.Dockerfile": dockerfile + "LABEL " + mark,
		"store.Dockerfile": dockerfile + "LABEL " + mark + `
ENV FLAVOUR="image's"
HEALTHCHECK CMD redis-cli ping
CMD ["redis-server", "--protected-mode", "no", "--appendonly", "yes", "--repl-diskless-sync-delay", "0"]`,
	} {
		testssh.Write(t, dir+"/"+name, content)
	}
	draft := exec.Command(testenv.Binary(t), "init", "--from", dir+"/compose.yaml", dir+"/test.yaml")
	if output, err := draft.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	test, err := os.ReadFile(dir + "/test.yaml")
	check(t, err)
	// The replica goes on serving reads while it is cut off, so they must turn out stale.
	testssh.Write(t, dir+"/test.yaml", string(test)+`  client: redis
schedule:
  - {kind: crash, at: 0s, for: 100ms, nodes: [store]}
  - {kind: partition, at: 0s, for: 4s, nodes: [replica]}
`)
	run, c := s.judge(t, dir+"/test.yaml", "--duration", "5s", "--out", dir+"/run")
	if run.Property() != "linearizability" {
		t.Fatal(c)
	}
	facts := factsIn(t, dir+"/run")
	expectFacts(t, facts["store"], map[string]string{"user": "999|999", "kept": "no|yes"})
	expectFacts(t, facts["replica"], map[string]string{
		"user": "999", "capabilities": dockersDefaultCapabilities, "place": "replica in /var/lib/db with compose's and its file",
	})
	if place := facts["store"]["place"][0]; !strings.Contains(place, "with image's") {
		t.Errorf("the store printed %q", place)
	}
	if left, err := exec.Command(docker, "images", "--all", "--quiet", "--filter", "label="+mark).CombinedOutput(); err != nil || len(left) > 0 {
		t.Errorf("images are left: %s (%v)", left, err)
	}
}
