package spec

// Program is a node that speaks JSON lines on its standard input and output.
type Program struct {
	Bin      Path     `yaml:"bin" required:"true" doc:"The program."`
	Args     []string `yaml:"args,omitempty,flow" doc:"Its arguments."`
	Files    []Path   `yaml:"files,omitempty" doc:"Further files to put beside it on each host."`
	Stream   bool     `yaml:"stream,omitempty" doc:"Carry its messages reliably and in order, like TCP, not like UDP."`
	Lockstep bool     `yaml:"lockstep,omitempty" doc:"It speaks the lockstep extension, so sim can run it in virtual time."`
}
