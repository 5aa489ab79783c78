package engine

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/copse-mesh/copse/internal/api"
)

// previewTime bounds the search for each tree, as an operator is waiting.
const previewTime = 2 * time.Second

// Preview plans as if an order had been given, and changes nothing.
func (e *Engine) Preview(ctx context.Context, action api.Action, order api.Order) (*api.Preview, error) {
	e.mu.Lock()
	p := e.planner
	job, preview, err := e.mesh.Rehearse(action, order, e.advance())
	e.mu.Unlock()
	if err != nil {
		return nil, err
	}
	if len(job.Input.Graph.Nodes) == 0 {
		preview.Problems = []api.Problem{}
		return preview, nil
	}
	p.Settings.SearchTime = min(p.Settings.SearchTime, previewTime)
	found, err := p.Search(ctx, job.Input, true, rand.Uint64())
	if err != nil {
		return nil, err
	}
	plans, err := p.Mend(job.Input.With(found))
	if err != nil {
		return nil, err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.mesh.Foresee(preview, job, plans)
	return preview, nil
}
