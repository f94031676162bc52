package server

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/faultline/faultline/internal/backends/agent"
	"github.com/faultline/faultline/internal/backends/backend"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/spec/templates"
)

func scriptOf(service spec.Service, image backend.Image) (script, error) {
	only := &role{Role: (&spec.Server{Service: service}).ResolvedRoles(nil)[0]}
	f := filler{test: &spec.Test{}, role: only, values: templates.Values{Self: templates.Member{Name: "n1"}}}
	s := script{commands: map[string]agent.Process{}}
	if service.Ready != "" {
		s.commands["ready"] = agent.Process{Argv: []string{string(service.Ready)}}
	}
	err := f.addImage(&s, &image)
	return s, err
}

func TestEntryPointsAndCommandsCombineAsInDocker(t *testing.T) {
	type words = []spec.Template
	image := backend.Image{Entrypoint: []string{"enter"}, Command: []string{"serve"}, WorkDir: "/srv"}
	for want, container := range map[string]spec.Container{
		"enter serve in /srv": {},
		"enter n1 in /mine":   {Command: words{"{{node}}"}, Workdir: "/mine"},
		"mine in /srv":        {Entrypoint: words{"mine"}},
		"mine own in /srv":    {Entrypoint: words{"mine"}, Command: words{"own"}},
		"own in /srv":         {Entrypoint: words{""}, Command: words{"own"}},
	} {
		s, err := scriptOf(spec.Service{Container: container}, image)
		if err != nil || strings.Join(s.processes[0].Argv, " ")+" in "+s.processes[0].Dir != want {
			t.Errorf("got %+v (%v), want %s", s.processes, err, want)
		}
	}
	if _, err := scriptOf(spec.Service{}, backend.Image{}); !strings.Contains(fmt.Sprint(err), "no entry point and no command") {
		t.Errorf("an image with nothing to run gives %v", err)
	}
}

func TestTheImagesHealthCheckStandsInForReady(t *testing.T) {
	image := backend.Image{Command: []string{"serve"}, HealthCheck: []string{"theirs"}}
	for ready, want := range map[spec.Command]string{"": "theirs", "ours": "ours"} {
		if s, err := scriptOf(spec.Service{Ready: ready}, image); err != nil || !slices.Equal(s.commands["ready"].Argv, []string{want}) {
			t.Errorf("got %+v (%v), want %s", s.commands, err, want)
		}
	}
}
