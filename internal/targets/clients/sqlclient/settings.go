package sqlclient

import (
	"cmp"
	"crypto/tls"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/targets/clients/client"
	"github.com/faultline/faultline/internal/text"
)

// Settings are the keys that every SQL client has.
type Settings struct {
	Password      spec.Secret       `yaml:"password,omitempty" doc:"The user's password, as {{env \"NAME\"}}."`
	TLS           bool              `yaml:"tls,omitempty" doc:"Speak TLS, trusting any certificate."`
	Isolation     Isolation         `yaml:"isolation,omitempty" doc:"read-uncommitted, read-committed, repeatable-read or serializable, which is the default."`
	FollowPrimary *bool             `yaml:"follow-primary,omitempty" doc:"Where the client's own node takes no writes, speak to one that does; true by default."`
	Session       map[string]string `yaml:"session,omitempty" doc:"The server's variables to set in each session."`
}

func (s Settings) follows() bool { return s.FollowPrimary == nil || *s.FollowPrimary }

var variableName = regexp.MustCompile(`^[A-Za-z_][\w.]*$`)

// Validate checks the variables' names, which cannot be a statement's parameters.
func (s Settings) Validate() error {
	for _, name := range slices.Sorted(maps.Keys(s.Session)) {
		if !variableName.MatchString(name) {
			return spec.Errorf("session."+name, "%q cannot name a variable of the server", name)
		}
	}
	return nil
}

// TraitsAt returns the traits of a client whose transactions should hold a level of consistency.
func (s Settings) TraitsAt(consistency string) spec.ClientTraits {
	return spec.ClientTraits{NamesLeader: s.follows(), Params: map[string]string{"cas": "true", "consistency": consistency}}
}

// TLSConfig returns nil for a client that speaks in the clear.
func (s Settings) TLSConfig() *tls.Config {
	if !s.TLS {
		return nil
	}
	return client.TrustingTLS()
}

// Check reports why a SQL client cannot serve a workload.
func Check(name, workload string) error {
	return client.Serves(name, workload, client.RegisterWorkloads, client.SetWorkloads, client.TransactionWorkloads, client.MutexWorkloads, client.KVWorkloads)
}

// Isolation is one of SQL's isolation levels. The zero value means serializable.
type Isolation string

// The isolation levels.
const (
	ReadUncommitted Isolation = "read-uncommitted"
	ReadCommitted   Isolation = "read-committed"
	RepeatableRead  Isolation = "repeatable-read"
	Serializable    Isolation = "serializable"
)

// Validate gives the level its standard spelling, and takes SQL's too.
func (i *Isolation) Validate() (err error) {
	name := strings.Join(strings.Fields(string(*i)), "-")
	*i, err = text.Match("isolation level", name, []Isolation{ReadUncommitted, ReadCommitted, RepeatableRead, Serializable})
	return err
}

// SQL returns the level as statements spell it.
func (i Isolation) SQL() string {
	return strings.ToUpper(strings.ReplaceAll(string(cmp.Or(i, Serializable)), "-", " "))
}
