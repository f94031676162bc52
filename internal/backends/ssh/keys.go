package ssh

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"
)

type keyFile struct {
	path string
	// demanded is set for a key that the test names, which must then be usable.
	demanded bool
}

// A keyring holds what one login offers, in order.
type keyring struct {
	signers []ssh.Signer
	offered []string
	agent   net.Conn
}

func (k *keyring) close() {
	if k.agent != nil {
		k.agent.Close()
	}
}

// gatherKeys puts named keys first, since a server hangs up after a few wrong ones.
func gatherKeys(t *target) (*keyring, error) {
	k := &keyring{}
	var held []ssh.Signer
	if conn, err := net.DialTimeout("unix", t.agentSocket, t.timeout); err == nil {
		k.agent = conn
		held, _ = agent.NewClient(conn).Signers() // a locked agent is as good as none
	}
	var locked []ssh.Signer
	for _, file := range t.keys {
		signer, err := readKey(file.path, held, file.demanded || len(held) == 0)
		switch {
		case err != nil && file.demanded:
			k.close()
			return nil, err
		case errors.Is(err, fs.ErrNotExist):
			continue
		case err != nil:
			k.offered = append(k.offered, fmt.Sprintf("(%v)", err))
			continue
		}
		k.offered = append(k.offered, file.path)
		signers := append(certified(signer, append([]string{file.path + "-cert.pub"}, t.certificates...)), signer)
		if _, asks := signer.(lockedKey); asks && !file.demanded {
			locked = append(locked, signers...)
		} else {
			k.signers = append(k.signers, signers...)
		}
	}
	if !t.onlyListedKeys && len(held) > 0 {
		k.offered = append(k.offered, fmt.Sprintf("%d from ssh-agent", len(held)))
		k.signers = append(k.signers, slices.DeleteFunc(held, func(s ssh.Signer) bool { return find(k.signers, s.PublicKey()) != nil })...)
	}
	k.signers = append(k.signers, locked...)
	return k, nil
}

func find(signers []ssh.Signer, key ssh.PublicKey) ssh.Signer {
	for _, signer := range signers {
		if key != nil && bytes.Equal(signer.PublicKey().Marshal(), key.Marshal()) {
			return signer
		}
	}
	return nil
}

func readPublicKey(path string) ssh.PublicKey {
	content, _ := os.ReadFile(path)
	key, _, _, _, _ := ssh.ParseAuthorizedKey(content)
	return key
}

// readKey prefers ssh-agent's copy of a key, which needs no passphrase. With
// mayAsk, it unlocks at once a key whose public half it cannot see.
func readKey(path string, held []ssh.Signer, mayAsk bool) (ssh.Signer, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the key: %w", err)
	}
	signer, err := ssh.ParsePrivateKey(content)
	if err == nil {
		return signer, nil
	}
	public := readPublicKey(strings.TrimSuffix(path, ".pub") + ".pub")
	missing, isLocked := errors.AsType[*ssh.PassphraseMissingError](err)
	if isLocked && missing.PublicKey != nil {
		public = missing.PublicKey
	}
	switch key := (lockedKey{path, content, public}); {
	case find(held, public) != nil:
		return find(held, public), nil
	case isLocked && public != nil:
		return key, nil
	case isLocked && mayAsk:
		return key.unlock()
	}
	return nil, fmt.Errorf("cannot use %s as a private key: %w", path, err)
}

func certified(signer ssh.Signer, paths []string) (signers []ssh.Signer) {
	for _, path := range paths {
		if certificate, ok := readPublicKey(path).(*ssh.Certificate); ok {
			if both, err := ssh.NewCertSigner(certificate, signer); err == nil {
				signers = append(signers, both)
			}
		}
	}
	return signers
}

// A lockedKey asks for its passphrase only once a server has agreed to take it.
type lockedKey struct {
	path    string
	content []byte
	public  ssh.PublicKey
}

func (k lockedKey) PublicKey() ssh.PublicKey { return k.public }

func (k lockedKey) Sign(random io.Reader, data []byte) (*ssh.Signature, error) {
	return k.SignWithAlgorithm(random, data, "")
}

// SignWithAlgorithm lets an RSA key sign by SHA-2, as today's servers demand.
func (k lockedKey) SignWithAlgorithm(random io.Reader, data []byte, algorithm string) (*ssh.Signature, error) {
	signer, err := k.unlock()
	if err != nil {
		return nil, err
	}
	if choosy, ok := signer.(ssh.AlgorithmSigner); ok {
		return choosy.SignWithAlgorithm(random, data, algorithm)
	}
	return signer.Sign(random, data)
}
