package program

import (
	"github.com/faultline/faultline/internal/backends/stdio"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/targets/clients/client"
	"github.com/faultline/faultline/internal/targets/clients/roaming"
)

// Kind is the client as test files name it.
var Kind = client.NewKind[Settings]("program", "A client program that speaks JSON lines.")

// Settings describe a program that runs on the controller, once for each client.
type Settings struct {
	Bin  spec.Path       `yaml:"bin" required:"true" keep:"modules" doc:"The program."`
	Args []spec.Argument `yaml:"args,omitempty,flow" doc:"Its arguments. One that names a script beside the test file means that script."`
	Port spec.Port       `yaml:"port" required:"true" doc:"The server's port, which the program is told to connect to."`
	Roam bool            `yaml:"roam,omitempty" doc:"Let the program reach every node, on any port, by its address or name."`
	CAS  bool            `yaml:"cas,omitempty" doc:"The program can compare and set."`
}

// Traits implements client.Settings.
func (s *Settings) Traits() spec.ClientTraits {
	return spec.ClientTraits{Params: client.CASParams(s.CAS)}
}

// Check accepts every workload, if the program can be found.
func (s *Settings) Check(string) error {
	if s.Roam && roaming.Available() != nil {
		return spec.Blame("server.client.program.roam", roaming.Available())
	}
	_, err := stdio.FindProgram(string(s.Bin))
	return spec.Blame("server.client.program.bin", err)
}
