package compute

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/program"
	"github.com/copse-mesh/copse/topology"
)

// solveByProgram has [Options.Program] plan the whole mesh, and checks its answer like any other.
func solveByProgram(ctx context.Context, mesh *topology.Graph, opts Options) (*Plan, error) {
	j, err := newJob(mesh, opts)
	if err != nil {
		return nil, err
	}
	var question bytes.Buffer
	if err := mesh.WriteNetJSON(&question, j.briefing()); err != nil {
		return nil, err
	}
	answer, err := program.Run(ctx, opts.Program, &question, cmp.Or(opts.Time, DefaultTime)+opts.Patience)
	if err != nil {
		return nil, fmt.Errorf("planner %s %w", opts.Program, err)
	}
	var plan *Plan
	parents, err := j.readAnswer(answer)
	if err == nil {
		plan, err = Evaluate(mesh, parents, opts)
	}
	if err != nil {
		return nil, fmt.Errorf("planner %s gave an invalid plan: %w", opts.Program, err)
	}
	plan.Algorithm = "program"
	return plan, nil
}

// briefing adds to the mesh what the options ask of the plan.
func (j *job) briefing() topology.WriteOptions {
	about := topology.Properties{"tree": "backbone", "seconds": cmp.Or(j.opts.Time, DefaultTime).Seconds()}
	if j.forest {
		about["tree"] = "forest"
	}
	return topology.WriteOptions{Graph: about, Node: func(n topology.Node) topology.Properties {
		p := topology.Properties{}
		if parent := j.opts.Previous[n.ID]; parent != "" {
			p["parent"] = parent
		}
		if slices.Contains(j.opts.Drained, n.ID) {
			p["drained"] = true
		}
		if gateway := j.opts.Pinned[n.ID]; gateway != "" && j.forest {
			p["pinned_to"] = gateway
		}
		if slices.Contains(j.opts.Roots, n.ID) && !j.forest {
			p["root"] = true
		}
		return p
	}}
}

func (j *job) readAnswer(answer []byte) (Parents, error) {
	var read struct {
		Parents Parents `json:"parents"`
	}
	const form = `{"parents": {"ID": "PARENT ID" or null}}`
	if err := json.Unmarshal(bytes.TrimPrefix(answer, []byte("\ufeff")), &read); err != nil {
		return nil, fmt.Errorf("its output is not JSON of the form %s: %w", form, err)
	}
	if read.Parents == nil {
		return nil, errors.New(`its output has no "parents"; write ` + form)
	}
	for _, id := range slices.Sorted(maps.Keys(read.Parents)) {
		if j.index.Find(id) == graph.None {
			return nil, fmt.Errorf("the mesh has no node with the id %.80q", id)
		}
		if parent := read.Parents[id]; parent != "" && j.index.Find(parent) == graph.None {
			return nil, fmt.Errorf("the parent of node %q is %.80q, which is no node's id", id, parent)
		}
	}
	return read.Parents, nil
}
