package ssh

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"sync"

	"golang.org/x/crypto/ssh"
	"golang.org/x/term"
)

const (
	passphraseVariable = "FAULTLINE_SSH_PASSPHRASE"
	typedTries         = 3
)

// unlocked spares the user a question for each host and each run of a campaign.
var unlocked = struct {
	sync.Mutex
	keys map[string]ssh.Signer
	// gaveUp is why the user is asked no more.
	gaveUp error
}{keys: map[string]ssh.Signer{}}

func (k lockedKey) unlock() (signer ssh.Signer, err error) {
	unlocked.Lock()
	defer unlocked.Unlock()
	if signer = unlocked.keys[string(k.content)]; signer != nil || unlocked.gaveUp != nil {
		return signer, unlocked.gaveUp
	}
	question := fmt.Sprintf("Passphrase for %s:", k.path)
	switch {
	case os.Getenv(passphraseVariable) != "":
		signer, err = k.open([]byte(os.Getenv(passphraseVariable)), nil)
	case term.IsTerminal(int(os.Stdin.Fd())):
		for range typedTries {
			if signer, err = k.open(askAtTerminal(question)); !errors.Is(err, errWrong) {
				break
			}
		}
		unlocked.gaveUp = err
	case os.Getenv("SSH_ASKPASS") != "":
		signer, err = k.open(exec.Command(os.Getenv("SSH_ASKPASS"), question).Output())
	default:
		err = fmt.Errorf("%s needs a passphrase, and there is no terminal to ask at; use ssh-add, or set %s", k.path, passphraseVariable)
	}
	unlocked.keys[string(k.content)] = signer
	return signer, err
}

var errWrong = errors.New("the passphrase is wrong")

// open takes the outcome of asking for a passphrase.
func (k lockedKey) open(passphrase []byte, err error) (ssh.Signer, error) {
	var signer ssh.Signer
	if err == nil {
		signer, err = ssh.ParsePrivateKeyWithPassphrase(k.content, bytes.TrimRight(passphrase, "\r\n"))
	}
	if errors.Is(err, x509.IncorrectPasswordError) {
		err = errWrong
	}
	if err != nil {
		return nil, fmt.Errorf("cannot unlock %s: %w", k.path, err)
	}
	return signer, nil
}

// askAtTerminal gives the question a line of its own, which a progress line does
// not draw over. After Ctrl-C it turns the terminal's echo back on.
func askAtTerminal(question string) ([]byte, error) {
	input := int(os.Stdin.Fd())
	before, err := term.GetState(input)
	if err != nil {
		return nil, err
	}
	interrupted, answered := make(chan os.Signal, 1), make(chan error, 1)
	signal.Notify(interrupted, os.Interrupt)
	defer signal.Stop(interrupted)
	fmt.Fprintf(os.Stderr, "\n%s\n", question)
	var passphrase []byte
	go func() {
		var err error
		passphrase, err = term.ReadPassword(input)
		answered <- err
	}()
	select {
	case err := <-answered:
		return passphrase, err
	case <-interrupted:
		return nil, errors.Join(errors.New("interrupted"), term.Restore(input, before))
	}
}
