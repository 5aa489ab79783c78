// Package degree finds the cheapest tree whose nodes have few links: no more
// than a fixed limit, or than the systems on those links allow (Gouveia, Moura,
// Ruthmair and Sousa, "Spanning trees with variable degree bounds").
package degree

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
	"github.com/copse-mesh/copse/topology"
)

const (
	none       = graph.None
	constraint = "max_degree"
)

// Objective is the cheapest tree within MaxDegree and its links' systems.
func Objective() search.Objective {
	return search.Objective{
		Name: "degree", Summary: "cheapest tree with few links at each node", Shape: search.Tree,
		Evaluate: score, ChooseLinks: chooseLinks, Repair: repair,
		Algorithms: []search.Algorithm{
			{Name: "lagrangian", Summary: "simulated annealing guided by a Lagrangian bound", Solve: search.Anytime(heuristic)},
			{Name: "exact", Summary: "an integer program, solved by CBC or HiGHS", Solve: exact},
		},
	}
}

// outcome is the best tree so far, and what is known about it.
type outcome struct {
	*design
	best  search.Candidate
	bound float64
	// obstacle is set once no tree is known to meet the limits.
	obstacle *obstacle
	// dual is the relaxation that gave the bound; nil if there was no need of one.
	dual *dual
}

func heuristic(ctx context.Context, p *search.Problem) search.Result {
	o := begin(p)
	mended := o.best
	if o.improve(ctx, p); p.Previous != nil {
		o.best = p.Settle(mended, o.best)
	}
	return o.result()
}

func repair(p *search.Problem) search.Result { return begin(p).result() }

// begin makes a first tree, with as much of the previous plan as fits.
func begin(p *search.Problem) *outcome {
	d := newDesign(p)
	o := &outcome{design: d, obstacle: d.findObstacle()}
	weights := d.cheapest()
	if o.obstacle == nil {
		_, o.bound = d.spanning(weights)
	}
	o.offer(d.greedy(weights, true))
	return o
}

func (o *outcome) improve(ctx context.Context, p *search.Problem) {
	if o.obstacle == nil && !o.proven() {
		o.relax(p.Share(relaxShare).Worker(ctx, 0))
	}
	if o.obstacle == nil && o.best.Excess > 0 {
		o.obstacle = o.refute(p.Share(refuteShare).Worker(ctx, 0))
	}
	if !o.proven() && o.obstacle == nil && o.isChain() {
		// Annealing must have the time to make the best of it, if no path is found.
		if o.searchChain(ctx, p.Share(0.5)); o.best.Excess == 0 {
			o.searchChain(ctx, p)
			return
		}
	}
	if !o.proven() {
		o.anneal(ctx, p)
	}
}

// The parts of the remaining budget that a bound, and a proof of impossibility, may take.
const (
	relaxShare  = 0.4
	refuteShare = 0.2
)

// offer keeps the tree of those links if it is the best so far.
func (o *outcome) offer(links []int) {
	cost, excess := o.measure(links)
	if (search.Candidate{Parent: links, Value: cost, Excess: float64(excess)}).Beats(o.best) {
		o.best = o.candidate(o.Orient(links, o.root), cost, excess)
	}
}

func (o *outcome) candidate(parent []int, cost float64, excess int) search.Candidate {
	if excess == 0 {
		o.Report(cost, o.bound)
	}
	return search.Candidate{Parent: parent, Value: cost, Excess: float64(excess), Proven: o.unbeatable(cost, excess)}
}

func (o *outcome) unbeatable(cost float64, excess int) bool {
	return excess == 0 && !search.Below(o.bound, cost)
}

func (o *outcome) proven() bool { return o.unbeatable(o.best.Value, int(o.best.Excess)) }

func (o *outcome) result() search.Result {
	result := search.Result{Parent: o.best.Parent}
	if o.obstacle == nil {
		result.Bound = o.bound
	}
	if o.best.Excess == 0 {
		return result
	}
	result.Breaches = []search.Breach{o.obstacle.explain(o.Problem, overload(o.Problem, graph.MustTree(o.Graph, o.best.Parent)))}
	return result
}

func score(p *search.Problem, t *graph.Tree) search.Score {
	var score search.Score
	systems, named := make([]search.System, p.N()), false
	for v, l := range t.Link {
		if l != none {
			s := equip(t.Used(p.Graph, v), busierEnd(t, v))
			systems[v], named = search.System{Name: s.Name, Cost: s.Cost}, named || len(p.Links[l].Source.Systems) > 0
			score.Value += s.Cost
		}
	}
	if named {
		score.Systems = systems
	}
	if breach := overload(p, t); len(breach.Nodes) > 0 {
		score.Breaches = []search.Breach{newDesign(p).findObstacle().explain(p, breach)}
	}
	return score
}

func busierEnd(t *graph.Tree, v int) int { return max(t.Degree[v], t.Degree[t.Parent[v]]) }

// chooseLinks takes, of parallel links, the one with the cheapest system that allows the degree.
func chooseLinks(p *search.Problem, t *graph.Tree) {
	p.ChooseLinks(t, math.Inf(1), func(v int, l *topology.Link) (excess, cost float64) {
		s := equip(l, busierEnd(t, v))
		return float64(max(0, busierEnd(t, v)-s.MaxDegree)), s.Cost
	})
}

// equip returns the link's cheapest system that allows the degree, or else the most tolerant.
func equip(l *topology.Link, degree int) topology.System {
	systems := l.Systems
	if len(systems) == 0 {
		return topology.System{Cost: l.Cost, MaxDegree: degree}
	}
	best := systems[0]
	for _, s := range systems[1:] {
		mine, theirs := min(s.MaxDegree, degree), min(best.MaxDegree, degree)
		if mine > theirs || mine == theirs && s.Cost < best.Cost {
			best = s
		}
	}
	return best
}

func systemsOf(l graph.Link) []topology.System {
	if l.Source == nil {
		return nil
	}
	return l.Source.Systems
}

// overload describes the nodes of t that have too many links, if any do.
func overload(p *search.Problem, t *graph.Tree) search.Breach {
	breach := search.Breach{Constraint: constraint, WorkingLimit: slices.Max(t.Degree)}
	over := make([]bool, p.N())
	why := fmt.Sprintf("node %q has %d links", p.Nodes[slices.Index(t.Degree, breach.WorkingLimit)].ID, breach.WorkingLimit)
	for v, l := range t.Link {
		if l == none {
			continue
		}
		for _, ends := range [][2]int{{v, t.Parent[v]}, {t.Parent[v], v}} {
			x, degree := ends[0], t.Degree[ends[0]]
			if allowed := equip(t.Used(p.Graph, v), degree).MaxDegree; allowed < degree {
				over[x], breach.WorkingLimit = true, 0
				why = fmt.Sprintf("node %q has degree %d, and no system for its link to %q allows more than %d",
					p.Nodes[x].ID, degree, p.Nodes[ends[1]].ID, allowed)
			}
		}
	}
	for v, degree := range t.Degree {
		if over[v] || p.MaxDegree > 0 && degree > p.MaxDegree {
			breach.Nodes = append(breach.Nodes, v)
		}
	}
	breach.Message = fmt.Sprintf("%s was not met: %s%s", limitName(p), why, worked(breach.WorkingLimit))
	return breach
}

func limitName(p *search.Problem) string {
	if p.MaxDegree == 0 {
		return "the systems' limit on degree"
	}
	return fmt.Sprintf("a degree limit of %d", p.MaxDegree)
}

func worked(limit int) string {
	if limit == 0 {
		return ""
	}
	return fmt.Sprintf("; the smallest limit that worked is %d", limit)
}
