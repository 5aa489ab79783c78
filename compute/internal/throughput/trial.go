package throughput

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// Trial is a forest for one connected part, as it is or with one change, which can be improved a little at a time.
// Trials share what they have in common, so a change costs far less than a new plan. Each belongs to one goroutine.
type Trial struct {
	// Value and Weight are as in a [search.Score].
	Value, Weight float64

	m            *model
	parent, link []int
	// cheapest is the forest of least cost, whose links a plan may use even if weak, and least has its paths' costs.
	cheapest []int
	least    []float64
	// focus lists the nodes that a changed link is likely to move; nil is all, as a new gateway shifts every border.
	focus []int
	runs  int
	// moveCost and ratesCost are those of moving a subtree, and of working out the rates.
	moveCost, ratesCost time.Duration
}

// NewTrial starts from a valid forest.
func NewTrial(p *search.Problem, parent []int) *Trial {
	free := *p
	free.Previous, free.Deadline = nil, time.Time{} // moves cost nothing, and the clock decides nothing
	m := newModel(&free)
	t := &Trial{m: m, parent: parent, link: m.chooseLinks(graph.MustTree(p.Graph, parent))}
	t.cheapest, t.least = m.ShortestPaths(m.Roots, graph.ByCost)
	t.judge()
	return t
}

// judge finds the value, and what a step costs. Costs come from counts and not from the clock, so that a search
// gives the same answer however busy the machine is. The factors are nanoseconds on a desktop's core.
func (t *Trial) judge() {
	const perMove, perPathResource, perNode, perVisit, perVisitResource = 50, 10, 50, 6, 1.2
	f, order := newFiller(t.m), graph.TopDown(t.parent)
	t.Value, t.Weight = f.value(t.parent, t.link, order), t.m.total
	onPath := make([]int, len(order))
	var own, paths int
	for _, v := range order {
		if u := t.parent[v]; u != graph.None {
			onPath[v] = onPath[u] + len(t.m.uses[t.link[v]]) + 2
			own, paths = own+len(t.m.uses[t.link[v]]), paths+onPath[v]
		}
	}
	n := float64(len(order))
	t.moveCost = time.Duration(perMove + perPathResource*float64(paths)/n)
	t.ratesCost = time.Duration(perNode*n + float64(f.visits)*(perVisit+perVisitResource*float64(own)/n))
}

// LeastEffort is what it costs to make a change and judge it, with hardly a search.
func (t *Trial) LeastEffort() time.Duration { return 10 * t.ratesCost }

// A run of the search gains little from more moves, or more ratings, than these for each node.
const movesEach, ratingsEach = 400, 50

// Improve searches for about that much of a core's time, or less where more would be wasted.
// What one run does not need goes to fresh starts, since moving subtrees seldom turns a branch around.
func (t *Trial) Improve(ctx context.Context, effort time.Duration) {
	const mostRuns = 8
	if t.Weight == 0 {
		return
	}
	runs := max(1, min(effort/(time.Duration(t.m.N())*(movesEach*t.moveCost+ratingsEach*t.ratesCost)), mostRuns))
	if t.m.Pinned != nil {
		runs = 1 // a fresh start knows no pins
	}
	t.run(ctx, search.Candidate{Parent: t.parent, Link: t.link}, t.focus, effort/runs)
	for range runs - 1 {
		t.run(ctx, t.freshStart(t.worker(ctx, 0)), nil, effort/runs)
	}
}

// run eases the loads first, as a plan does. A handful of ratings would find nothing.
func (t *Trial) run(ctx context.Context, start search.Candidate, focus []int, effort time.Duration) {
	movable := cmp.Or(len(focus), t.m.N())
	ratings := int(min(effort*6/10/t.ratesCost, time.Duration(ratingsEach*movable)))
	if ratings < movable/10 {
		ratings = 0
	}
	moves := int(min((effort-time.Duration(ratings)*t.ratesCost)/t.moveCost, time.Duration(movesEach*movable)))
	f := newForest(t.m, t.worker(ctx, moves), start)
	f.focus, f.excused = focus, t.cheapest
	f.ease(1)
	f.w = t.worker(ctx, ratings)
	if best := f.polish(0); best.Tie < t.Value {
		t.parent, t.link, t.Value = best.Parent, best.Link, best.Tie
	}
}

// freshStart is a forest of shortest paths, by lengths that are blurred at random.
func (t *Trial) freshStart(w *search.Worker) search.Candidate {
	m := t.m
	lengths := make([]float64, len(m.Links))
	for i := range lengths {
		if lengths[i] = t.length(i) * math.Exp(w.NormFloat64()/2); math.IsInf(m.linkPrice[i], 1) {
			lengths[i] = math.Inf(1)
		}
	}
	parent, _ := m.ShortestPaths(m.Roots, func(_ int, a graph.Arc) float64 { return lengths[a.Link] })
	link := graph.Filled(m.N(), graph.None)
	for v, arcs := range m.Adj {
		for _, a := range arcs {
			if a.To == parent[v] && (link[v] == graph.None || lengths[a.Link] < lengths[link[v]]) {
				link[v] = a.Link
			}
		}
	}
	return search.Candidate{Parent: parent, Link: link}
}

func (t *Trial) worker(ctx context.Context, steps int) *search.Worker {
	p := *t.m.Problem
	p.Iterations = max(steps, 1)
	t.runs++
	return p.Worker(ctx, t.runs)
}

// Parents must not be changed.
func (t *Trial) Parents() []int { return t.parent }

// Graph has every parallel link. The numbers of links that a trial takes and gives are its.
func (t *Trial) Graph() *graph.Graph { return t.m.Graph }

// Capacity is what the model takes a link to carry, in Mbit/s, if it has the air to itself.
func (t *Trial) Capacity(link int) float64 { return 1 / t.m.share[link] }

// Weak reports whether a link serves only routers that have no other way.
func (t *Trial) Weak(link int) bool { return t.m.Links[link].Cost > t.m.WeakLink }

// Uses reports whether a link is in the forest.
func (t *Trial) Uses(link int) bool {
	l := t.m.Links[link]
	return t.link[l.A] == link || t.link[l.B] == link
}

// ValueWith judges the forest of a trial that came from t by [Trial.WithLink], as if the link had not changed.
func (t *Trial) ValueWith(other *Trial) float64 {
	return newFiller(t.m).value(other.parent, other.link, graph.TopDown(other.parent))
}

// focusOn lets later searches move only the nodes that share a tree with a or b.
func (t *Trial) focusOn(a, b int) {
	root := graph.Roots(t.parent)
	for v, r := range root {
		if r == root[a] || r == root[b] {
			t.focus = append(t.focus, v)
		}
	}
}

// fork copies as much as it takes to replace any of the model's lists.
func (t *Trial) fork() *Trial {
	m, p, g := *t.m, *t.m.Problem, *t.m.Graph
	m.Problem, p.Graph = &p, &g
	return &Trial{m: &m, parent: slices.Clone(t.parent), link: slices.Clone(t.link), cheapest: t.cheapest, least: t.least}
}
