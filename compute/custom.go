package compute

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
	"github.com/copse-mesh/copse/topology"
)

// customObjective adapts a program's value function to the searches' numbered nodes.
func customObjective(name, summary string, forest bool, foreign ValueFunc) search.Objective {
	value := func(part *topology.Graph, parents Parents) float64 {
		defer plugin{objective: name}.blame()
		return foreign(part, parents)
	}
	o := search.Objective{Name: name, Summary: summary, Signed: true}
	if forest {
		o.Shape = search.Forest
	}
	o.Evaluate = func(p *search.Problem, t *graph.Tree) search.Score {
		return search.Score{Value: value(export(p), named(p.Graph, t.Parent))}
	}
	exchange := func(ctx context.Context, p *search.Problem) search.Result {
		part := export(p)
		score := func(parent []int) float64 { return value(part, named(p.Graph, parent)) }
		start := search.Reattach(p).Parent
		best := search.Exchange(ctx, p, start, math.Inf(-1), score)
		if p.Previous != nil {
			candidate := func(parent []int) search.Candidate { return search.Candidate{Parent: parent, Value: score(parent)} }
			best = p.Settle(candidate(start), candidate(best)).Parent
		}
		return search.Result{Parent: best}
	}
	o.Algorithms = []search.Algorithm{{Name: "exchange", Summary: "local search that exchanges one link at a time", Solve: search.Anytime(exchange)}}
	return o
}

func customAlgorithm(objective, name, summary string, foreign SolveFunc) search.Algorithm {
	solve := func(ctx context.Context, part *topology.Graph, opts Options) (Parents, error) {
		defer plugin{objective, name}.blame()
		return foreign(ctx, part, opts)
	}
	run := func(ctx context.Context, p *search.Problem) (search.Result, error) {
		opts := partOptions(p)
		opts.Objective, opts.Algorithm = objective, name
		if !p.Deadline.IsZero() {
			var cancel context.CancelFunc
			ctx, cancel = context.WithDeadline(ctx, p.Deadline)
			defer cancel()
			opts.Time = max(time.Until(p.Deadline), 1)
		}
		parents, err := solve(ctx, export(p), opts)
		if err != nil {
			return search.Result{}, fmt.Errorf("algorithm %q: %w", name, err)
		}
		parent, err := numbered(p.Graph, parents)
		if err != nil {
			return search.Result{}, fmt.Errorf("algorithm %q gave an invalid plan: %w", name, err)
		}
		return search.Result{Parent: parent}, nil
	}
	return search.Algorithm{Name: name, Summary: summary, Solve: run}
}

// partOptions gives the options as they apply to one part.
func partOptions(p *search.Problem) Options {
	opts := Options{
		Iterations: p.Iterations, Seed: p.Seed,
		Fairness: new(p.Fairness), Detour: new(p.Detour), WeakLink: new(p.WeakLink),
		MaxDiameter: p.MaxDiameter, MaxHops: p.MaxHops, MaxDegree: p.MaxDegree,
		Progress: func(at Progress) { p.Report(at.Value, at.Bound) },
	}
	if !p.Forest {
		opts.Roots = ids(p.Graph, p.Roots)
	}
	if p.Previous != nil {
		opts.Previous = named(p.Graph, p.Previous)
	}
	opts.Pinned = map[topology.NodeID]topology.NodeID{}
	for v, gateway := range p.Pinned {
		if gateway != graph.None {
			opts.Pinned[p.Nodes[v].ID] = p.Nodes[gateway].ID
		}
	}
	return opts
}

func export(p *search.Problem) *topology.Graph {
	part := &topology.Graph{Nodes: make([]topology.Node, p.N()), Links: make([]topology.Link, len(p.Links))}
	for v, n := range p.Nodes {
		part.Nodes[v] = *n.Source
		part.Nodes[v].NeverBridge = n.Leaf
	}
	for i, l := range p.Links {
		part.Links[i] = *p.Bundles.Best(l)
	}
	return part
}

func ids(g *graph.Graph, nodes []int) (names []topology.NodeID) {
	for _, v := range nodes {
		names = append(names, g.Nodes[v].ID)
	}
	return names
}

func named(g *graph.Graph, parent []int) Parents {
	parents := make(Parents, g.N())
	parents.add(g, parent)
	return parents
}

func (p Parents) add(g *graph.Graph, parent []int) {
	for v, u := range parent {
		var id topology.NodeID
		if u != graph.None {
			id = g.Nodes[u].ID
		}
		p[g.Nodes[v].ID] = id
	}
}

// numbered is the reverse of named. It refuses a parent that is not a neighbour.
func numbered(g *graph.Graph, parents Parents) ([]int, error) {
	parent := graph.Filled(g.N(), graph.None)
	for v, n := range g.Nodes {
		id := parents[n.ID]
		if parent[v] = neighbour(g, v, id); parent[v] == graph.None && id != "" {
			return nil, fmt.Errorf("node %q has no link to its parent %q", n.ID, id)
		}
	}
	return parent, nil
}

func neighbour(g *graph.Graph, v int, id topology.NodeID) int {
	for _, a := range g.Adj[v] {
		if g.Nodes[a.To].ID == id {
			return a.To
		}
	}
	return graph.None
}
