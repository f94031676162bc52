package store

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/faultline/faultline/internal/checkers/formats/reader"
	"github.com/faultline/faultline/internal/nemesis"
	"github.com/faultline/faultline/internal/reports/outcome"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/internal/text"
)

// IsRun reports whether dir is a run folder, finished or not.
func IsRun(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, ScheduleFile))
	return err == nil
}

// Test returns a stored run's test, with its stored schedule in Schedule.
func Test(dir string) (spec.Test, error) {
	if !IsRun(dir) {
		return spec.Test{}, spec.Errorf("", "%s is not a run folder: it holds no %s", dir, ScheduleFile)
	}
	// A folder from a later release must be refused for that, not for a key that it holds.
	if _, err := Result(dir); errors.Is(err, errNewerFormat) {
		return spec.Test{}, err
	}
	test, err := spec.Load(filepath.Join(dir, TestFile))
	if err != nil {
		return spec.Test{}, err
	}
	test.Schedule, test.Planned = nemesis.Schedule{}, test.Schedule == nil
	test.Source.Override("schedule")
	useKeptFiles(dir, &test)
	return test, ReadJSON(filepath.Join(dir, ScheduleFile), &test.Schedule)
}

var errNewerFormat = errors.New("upgrade faultline to open it")

// Result returns a stored run's result. For a run that was killed before it had
// one, the error is fs.ErrNotExist.
func Result(dir string) (outcome.Run, error) {
	path := filepath.Join(dir, ResultFile)
	var run outcome.Run
	err := ReadJSON(path, &run)
	if run.Format > outcome.Format {
		return run, &spec.Error{File: path, Err: fmt.Errorf("the run has format %d and this release reads up to %d; %w", run.Format, outcome.Format, errNewerFormat)}
	}
	run.Dir = dir
	return run, err
}

// History returns a stored run's history.
func History(ctx context.Context, dir string) (reader.History, error) {
	stored, err := reader.ReadFile(ctx, filepath.Join(dir, HistoryFile))
	return stored, spec.Blame("", err)
}

// Evidence returns all that a report shows of a stored run. If the run has no
// result, it returns the rest, with an error that is fs.ErrNotExist.
func Evidence(ctx context.Context, dir string) (outcome.Evidence, error) {
	stored, err := History(ctx, dir)
	if err != nil {
		return outcome.Evidence{}, err
	}
	evidence, err := Surroundings(dir)
	if err != nil {
		return evidence, err
	}
	evidence.History = stored.Ops
	evidence.Run, err = Result(dir)
	return evidence, err
}

// Surroundings returns a run's evidence apart from its history and result.
func Surroundings(dir string) (outcome.Evidence, error) {
	testText, err := os.ReadFile(filepath.Join(dir, TestFile))
	if err != nil {
		return outcome.Evidence{}, spec.Blame("", err)
	}
	evidence := outcome.Evidence{Test: string(testText), Logs: map[string]string{}}
	logs, _ := os.ReadDir(filepath.Join(dir, LogsDir)) // archives and git drop an empty folder
	for _, log := range logs {
		escaped, isLog := strings.CutSuffix(log.Name(), ".log")
		if node, err := url.PathUnescape(escaped); isLog && err == nil && log.Type().IsRegular() {
			evidence.Logs[node] = filepath.Join(dir, LogsDir, log.Name())
		}
	}
	evidence.Messages, err = readMessages(filepath.Join(dir, MessagesFile))
	return evidence, err
}

func readMessages(path string) ([]outcome.Message, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var messages []outcome.Message
	for decoder := json.NewDecoder(bytes.NewReader(data)); err == nil && decoder.More(); {
		var message outcome.Message
		err = decoder.Decode(&message)
		messages = append(messages, message)
	}
	if err != nil {
		return nil, &spec.Error{File: path, Line: len(messages), Err: err}
	}
	return messages, nil
}

// WriteMessages stores the messages around a violation.
func WriteMessages(dir string, messages []outcome.Message) error {
	var out bytes.Buffer
	for _, message := range messages {
		if err := json.NewEncoder(&out).Encode(message); err != nil {
			return err
		}
	}
	return WriteFile(filepath.Join(dir, MessagesFile), out.Bytes())
}

// ReadJSON reads a stored JSON file. Its errors are *spec.Error, with the line.
func ReadJSON[T any](path string, target *T) error {
	file, err := os.Open(path)
	if err != nil {
		return spec.Blame("", err)
	}
	defer file.Close()
	data, err := io.ReadAll(text.UTF8(file))
	if err == nil {
		err = json.Unmarshal(data, target)
	}
	if err == nil {
		return nil
	}
	mistake := &spec.Error{File: path, Err: err}
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		mistake.Line = 1 + bytes.Count(data[:syntax.Offset], []byte("\n"))
	} else if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		mistake.Line = 1 + bytes.Count(data[:mismatch.Offset], []byte("\n"))
	}
	return mistake
}
