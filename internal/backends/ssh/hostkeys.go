package ssh

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"

	"github.com/skeema/knownhosts"
	"golang.org/x/crypto/ssh"
	xknownhosts "golang.org/x/crypto/ssh/knownhosts"
)

// checkHostKey makes a login refuse a host whose key is unknown or has changed.
func checkHostKey(t *target, config *ssh.ClientConfig) error {
	name := strings.ToLower(t.address())
	if t.keyAlias != "" {
		name = net.JoinHostPort(t.keyAlias, "22")
	}
	known, originals, err := readKnownHosts(t.knownHosts)
	if err != nil {
		return err
	}
	onRecord := known.HostKeys(name)
	config.HostKeyAlgorithms = preferredAlgorithms(known.HostKeyAlgorithms(name), slices.ContainsFunc(onRecord, isAuthority))
	lookUp := func(key ssh.PublicKey) error {
		return known.HostKeyCallback()(name, &net.TCPAddr{IP: net.IPv4zero}, key)
	}
	config.HostKeyCallback = func(_ string, _ net.Addr, key ssh.PublicKey) error {
		if certificate, ok := key.(*ssh.Certificate); ok {
			for _, part := range []ssh.PublicKey{certificate.Key, certificate.SignatureKey} {
				if revoked, ok := errors.AsType[*xknownhosts.RevokedError](lookUp(part)); ok {
					return revoked
				}
			}
			if lookUp(certificate) == nil {
				return nil
			}
			key = certificate.Key // as in OpenSSH, a certificate that proves nothing is just a key
		}
		err := lookUp(key)
		mismatch, isMismatch := errors.AsType[*xknownhosts.KeyError](err)
		if !isMismatch {
			return err
		}
		// An authority's line does not say which key the host has.
		others := slices.DeleteFunc(mismatch.Want, func(line xknownhosts.KnownKey) bool {
			return slices.ContainsFunc(onRecord, func(key knownhosts.PublicKey) bool {
				return isAuthority(key) && bytes.Equal(key.Marshal(), line.Key.Marshal())
			})
		})
		shown := key.Type() + " " + ssh.FingerprintSHA256(key)
		switch {
		case len(others) > 0:
			return fmt.Errorf("its host key has changed: it shows %s, which is not the key at %s:%d. "+
				"Someone may be posing as it; if the change is expected, run: ssh-keygen -f %[2]s -R '%[4]s'",
				shown, originals[others[0].Filename], others[0].Line, knownhosts.Normalize(name))
		case t.trustsUnknown:
			return nil
		}
		return fmt.Errorf("its host key is unknown: %s is not in %s. Log in once with ssh to check and record it, "+
			"or set ssh.skip_host_key_check in the test file", shown, t.knownHosts[0])
	}
	return nil
}

func isAuthority(key knownhosts.PublicKey) bool { return key.Cert }

// preferredAlgorithms makes a server with several keys show one that can be checked: a
// certificate of any kind if an authority may vouch for it, or else a key of a kind that is on record.
func preferredAlgorithms(onRecord []string, hasAuthority bool) []string {
	if len(onRecord) == 0 {
		return nil
	}
	supported := ssh.SupportedAlgorithms().HostKeys
	certificates := slices.DeleteFunc(slices.Clone(supported), func(algorithm string) bool {
		return !hasAuthority || !strings.Contains(algorithm, "-cert-")
	})
	return slices.Concat(certificates, onRecord, supported)
}

// readKnownHosts passes over missing files and unreadable lines, as OpenSSH does.
// The library refuses both and takes only files, so it gets copies; the map leads
// back from each.
func readKnownHosts(paths []string) (*knownhosts.HostKeyDB, map[string]string, error) {
	var copies []string
	originals := map[string]string{}
	for _, path := range paths {
		content, err := os.ReadFile(path)
		if err != nil {
			continue
		}
		file, err := os.CreateTemp("", "faultline-known-hosts-")
		if err != nil {
			return nil, nil, err
		}
		defer os.Remove(file.Name())
		lines := slices.Collect(bytes.Lines(bytes.TrimPrefix(content, []byte("\uFEFF"))))
		for i, line := range lines {
			// A comment of several words is too much for this parser, so it gets none.
			fields := bytes.Fields(line)
			keyEnd := 3
			if bytes.HasPrefix(bytes.TrimSpace(line), []byte("@")) {
				keyEnd++
			}
			lines[i] = bytes.Join(fields[:min(keyEnd, len(fields))], []byte(" "))
			if _, _, _, _, _, err := ssh.ParseKnownHosts(lines[i]); err != nil {
				lines[i] = nil
			}
		}
		_, err = file.Write(bytes.Join(lines, []byte("\n")))
		if err = errors.Join(err, file.Close()); err != nil {
			return nil, nil, err
		}
		copies, originals[file.Name()] = append(copies, file.Name()), path
	}
	known, err := knownhosts.NewDB(copies...)
	if err != nil {
		message := err.Error()
		for temporary, path := range originals {
			message = strings.ReplaceAll(message, temporary, path)
		}
		return nil, nil, errors.New(message)
	}
	return known, originals, nil
}
