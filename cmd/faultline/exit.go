package main

import (
	"encoding/json"
	"fmt"
	"os"

	"github.com/faultline/faultline/checkers"
)

const (
	exitValid    = 0
	exitInvalid  = 1
	exitUnknown  = 2
	exitBadInput = 254
	exitFailure  = 255
)

// exitStatus ends the process with a code, when all has been said already.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

// exitFor returns what a command returns after it has printed a verdict.
func exitFor(verdict checkers.Verdict) error {
	switch verdict {
	case checkers.Valid:
		return nil
	case checkers.Invalid:
		return exitStatus(exitInvalid)
	}
	return exitStatus(exitUnknown)
}

// printJSON prints one line of --json output.
func printJSON[T any](value T) error { return json.NewEncoder(os.Stdout).Encode(value) }
