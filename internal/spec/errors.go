package spec

import (
	"errors"
	"fmt"
	"strings"
)

// Error is a mistake in what the user gave: a file, a flag or an argument.
// Commands exit with 254 for it.
type Error struct {
	File string
	Line int
	// Key is the dotted path of the setting at fault, such as "params.delta".
	Key string
	Err error
}

// Errorf returns an Error about a key, which may be empty.
func Errorf(key, format string, args ...any) error {
	return &Error{Key: key, Err: fmt.Errorf(format, args...)}
}

// Blame marks err, if it is not nil, as the user's mistake at a key.
func Blame(key string, err error) error {
	if err == nil || IsUserError(err) {
		return err
	}
	return &Error{Key: key, Err: err}
}

// IsUserError reports whether err is or wraps an Error.
func IsUserError(err error) bool {
	var mistake *Error
	return errors.As(err, &mistake)
}

func (e *Error) Error() string {
	switch {
	case e.File != "" && e.Line > 0:
		return fmt.Sprintf("%s:%d: %v", e.File, e.Line, e.Err)
	case e.File != "":
		return fmt.Sprintf("%s: %v", e.File, e.Err)
	}
	return e.Err.Error()
}

func (e *Error) Unwrap() error { return e.Err }

// Source knows where a file's keys are.
type Source struct {
	File string
	// lines holds the line of each key by its dotted path, such as "schedule.2.nodes".
	lines map[string]int
}

// Locate adds the file and line to an Error whose key came from the file.
func (s *Source) Locate(err error) error {
	var mistake *Error
	if s == nil || !errors.As(err, &mistake) || mistake.File != "" {
		return err
	}
	if line, ok := s.lines[mistake.Key]; ok || mistake.Key == "" {
		mistake.File, mistake.Line = s.File, line
	}
	return err
}

// Override forgets a key that a flag has replaced, so that errors do not blame the file.
func (s *Source) Override(key string) {
	if s == nil {
		return
	}
	for path := range s.lines {
		if path == key || strings.HasPrefix(path, key+".") {
			delete(s.lines, path)
		}
	}
}
