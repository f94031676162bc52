package spec

// Server is any server, and the client that speaks to it.
type Server struct {
	Files []Path `yaml:"files,omitempty" doc:"Files to upload to each host."`
}

// NamesLeader reports whether the test can find out which node leads.
func (s *Server) NamesLeader() bool { return false }

// HasCAS reports whether the server's client can compare and set.
func (s *Server) HasCAS() bool { return false }
