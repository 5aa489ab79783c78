package compute_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

var registered atomic.Int64

// register adds an objective under a new name, since the registry outlives a test.
func register(t *testing.T, forest bool, value compute.ValueFunc) string {
	t.Helper()
	name := fmt.Sprint("test-", registered.Add(1))
	if err := compute.RegisterObjective(name, "", forest, value); err != nil {
		t.Fatal(err)
	}
	return name
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("error %v, want one with %q", err, text)
	}
}

func TestRegisteredForestObjectiveIsMinimised(t *testing.T) {
	// The value is negative, and best where the far corner's gateway serves all that it can.
	name := register(t, true, func(_ *topology.Graph, parents compute.Parents) (value float64) {
		for v := range parents {
			if rootOf(parents, v) == "n8" {
				value--
			}
		}
		return value
	})
	mesh := meshgen.Grid(3, 0, 8)
	plan := solve(t, mesh, compute.Options{Objective: name, Iterations: 2000})
	if err := newOracle(mesh, compute.Options{}).spans(plan.Parents, true); err != nil {
		t.Fatal(err)
	}
	if plan.Value != -8 || plan.Bound != nil || plan.Optimal || len(plan.Gateways) != 2 {
		t.Errorf("plan %+v, want a value of -8 and no claim of a bound", plan)
	}
}

func TestRegistryRefusesMistakes(t *testing.T) {
	wantError(t, compute.RegisterObjective("mab", "", false, worstLink), `"mab" is already registered`)
	wantError(t, compute.RegisterObjective("", "", false, worstLink), "needs a name")
	wantError(t, compute.RegisterAlgorithm("mab", "add", "", viaMST), `already has an algorithm "add"`)
	wantError(t, compute.RegisterAlgorithm("mab", "mine", "", nil), "needs a name and a solve function")
	wantError(t, compute.RegisterAlgorithm("nope", "mine", "", viaMST), `unknown objective "nope"`)

	name := register(t, false, func(*topology.Graph, compute.Parents) float64 { return math.NaN() })
	_, err := compute.Solve(t.Context(), square(), compute.Options{Objective: name, Iterations: 10})
	wantError(t, err, "not finite")
}

func TestRegisteredAlgorithmsAreChecked(t *testing.T) {
	objective := register(t, false, worstLink)
	for want, parents := range map[string]compute.Parents{
		"form a loop":        {"church": "school", "school": "church"},
		"has no link to":     {"school": "farm"},
		"in different trees": {"school": "church"},
		"out of ideas":       nil,
	} {
		err := compute.RegisterAlgorithm(objective, "bad "+want[:4], "", func(context.Context, *topology.Graph, compute.Options) (compute.Parents, error) {
			if parents == nil {
				return nil, errors.New(want)
			}
			return parents, nil
		})
		if err != nil {
			t.Fatal(err)
		}
		_, err = compute.Solve(t.Context(), square(), compute.Options{Objective: objective, Algorithm: "bad " + want[:4]})
		wantError(t, err, want)
	}
}
