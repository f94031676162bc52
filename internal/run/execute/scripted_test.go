package execute

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/faultline/faultline/checkers"
	"github.com/faultline/faultline/checkers/history"
	"github.com/faultline/faultline/internal/checkers/model"
	"github.com/faultline/faultline/internal/params"
	"github.com/faultline/faultline/internal/run/catalogue"
	"github.com/faultline/faultline/internal/run/resolve"
	"github.com/faultline/faultline/internal/spec"
	"github.com/faultline/faultline/nodes"
)

// scriptedNode answers requests with a function.
type scriptedNode struct {
	env    nodes.Env
	answer func(nodes.Env, nodes.Call)
}

func (n *scriptedNode) Start(env nodes.Env)           { n.env = env }
func (n *scriptedNode) Receive(string, nodes.Message) {}
func (n *scriptedNode) Request(call nodes.Call)       { n.answer(n.env, call) }

func agrees(env nodes.Env, call nodes.Call) { env.Reply(call, history.Null) }

// scripted returns such nodes, with a model that always gives one verdict.
func scripted(answer func(nodes.Env, nodes.Call), verdict checkers.Verdict) resolve.Parts {
	return resolve.Parts{
		System:    &catalogue.System{System: nodes.System{Name: "scripted", New: func(nodes.Config) nodes.Node { return &scriptedNode{answer: answer} }}},
		OwnSystem: true,
		Model: &model.Model{New: func(params.Values) (checkers.Checker, error) {
			return func(context.Context, []history.Op) (checkers.Result, error) {
				return checkers.Result{Verdict: verdict}, nil
			}, nil
		}},
	}
}

func resolveText(t *testing.T, content string, parts resolve.Parts) (*resolve.Plan, error) {
	path := filepath.Join(t.TempDir(), "t.yaml")
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
	test, err := spec.Load(path)
	if err != nil {
		return nil, err
	}
	return resolve.ResolveWith(test, parts)
}

func runText(t *testing.T, content string, parts resolve.Parts, options Options) Record {
	t.Helper()
	plan, err := resolveText(t, content, parts)
	if err != nil {
		t.Fatal(err)
	}
	record, err := Execute(t.Context(), plan, options)
	if err != nil {
		t.Fatal(err)
	}
	return record
}

func linesWhere(ops []history.Op, keep func(history.Op) bool) []history.Op {
	return slices.DeleteFunc(slices.Clone(ops), func(op history.Op) bool { return !keep(op) })
}
