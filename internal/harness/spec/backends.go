package spec

// Docker holds the settings of the docker backend.
type Docker struct {
	Image string `yaml:"image,omitempty" doc:"The image to run; by default one is built from the uploaded programs."`
	Agent Path   `yaml:"agent,omitempty" doc:"A faultline binary built for the containers."`
}

// SSH holds the settings of the ssh backend.
type SSH struct {
	Hosts []string `yaml:"hosts,omitempty,flow" doc:"The hosts, as [user@]host[:port] or names from ~/.ssh/config."`
	Agent Path     `yaml:"agent,omitempty" doc:"A faultline binary built for the hosts."`
}
