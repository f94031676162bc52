//go:build !(linux && amd64)

package launch

import (
	"context"
	"errors"

	"github.com/faultline/faultline/internal/engine/cluster"
	"github.com/faultline/faultline/internal/spec"
)

var errNoExact = errors.New("the exact backend needs Linux on x86-64")

func startExact(context.Context, Run) (cluster.Cluster, error) { return nil, errNoExact }

func probeExact(context.Context, spec.Test) (string, error) { return "", errNoExact }

// ServeExact reports false: the exact backend has no commands here.
func ServeExact([]string) (bool, error) { return false, nil }
