// Package search is the contract between the planner and its families of
// algorithms: what a problem is, what an answer is, and how to spend a budget.
package search

import (
	"context"
	"time"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/topology"
)

// Problem is one connected part of a mesh. The planner has made sure that the
// nodes that are not Leaf can carry all the rest. Algorithms do not change it.
type Problem struct {
	*graph.Graph
	Settings
	// Bundles has the parallel links that some of the graph's stand for.
	Bundles graph.Bundles

	// Forest tells a gateway forest from a tree.
	Forest bool
	// Roots holds a forest's gateways. For a tree it holds the root that the
	// caller asked for, if any; the planner turns the result towards it.
	Roots []int
	// Previous is nil, or each node's parent in the plan in force: None for a
	// root, a new node, or a node whose link has gone. It has no loop.
	Previous []int
	// PreviousRoot comes with Previous: each node's root in that plan, or None.
	PreviousRoot []int
	// Pinned is nil, or the gateway that each node must use, or None.
	Pinned []int

	// Deadline is zero where only Iterations limits the search.
	Deadline time.Time
	// Report, which is never nil, tells the user of a better value or bound. Any goroutine may call it.
	Report func(value, bound float64)
}

// Settings are the caller's options, with defaults filled in.
type Settings struct {
	Seed uint64
	// Iterations limits each worker; zero is no limit.
	Iterations       int
	SpareCore        bool
	Fairness, Detour float64
	// WeakLink is the cost above which a link is weak; it may be infinite.
	WeakLink float64
	// GoodCost is the most that a link can cost and still carry its full rate. It counts as 1 if it is less.
	GoodCost float64
	// These limits are zero where unset.
	MaxDiameter, MaxHops, MaxDegree int

	Tabu Tabu
}

// Tabu sizes the tabu search for bridges.
type Tabu struct {
	Candidates, K, Depth, Restarts int
	Delta                          float64
}

// Result is an algorithm's answer. Parent must span the part even where a
// constraint cannot be met, because a live mesh has to stay connected.
type Result struct {
	Parent []int
	// Links is nil, or in a forest each node's link to its parent, where the search chose among parallel ones.
	Links []*topology.Link
	// Bound is no more than the value of any plan that meets the constraints; zero is unknown.
	Bound float64
	// Breaches replace those of the same constraint from Evaluate: a search knows more about why.
	Breaches []Breach
	Warnings []string
}

// Breach is a constraint that a plan does not meet.
type Breach struct {
	Constraint string
	// Impossible means that no plan could meet it.
	Impossible bool
	Nodes      []int
	Message    string
	// WorkingLimit is zero, or the smallest value of a broken limit that the plan meets.
	WorkingLimit int
}

// Score is what an objective makes of a tree.
type Score struct {
	Value float64
	// Weight is set by an objective whose value is a weight over a rate.
	Weight   float64
	Breaches []Breach
	// Systems is nil, or the system on each node's link to its parent.
	Systems []System
}

// System is the equipment chosen for a link.
type System struct {
	Name string
	Cost float64
}

// Shape says what an objective plans.
type Shape int

// The shapes. TreeOrForest plans a forest where the mesh has gateways and the caller names no roots.
const (
	Tree Shape = iota
	Forest
	TreeOrForest
)

// Total says how the values of a mesh's parts combine.
type Total int

// The totals. PairMean weighs each part by its pairs of nodes.
const (
	Sum Total = iota
	Max
	PairMean
)

// Objective is something to minimise, with the algorithms that do so.
type Objective struct {
	Name, Summary string
	Shape         Shape
	Total         Total
	// Signed means that values may be negative, so that zero proves nothing.
	Signed bool
	// AvoidsWeakLinks has the planner remove the weak links that the part can do without.
	AvoidsWeakLinks bool
	// Check, if set, refuses settings that the objective cannot work with.
	Check    func(Settings) error
	Evaluate func(*Problem, *graph.Tree) Score
	// ChooseLinks, if set, chooses among parallel links for a tree that came with no choice. The default is CheapestLinks.
	ChooseLinks func(*Problem, *graph.Tree)
	// Bound, if set, is a lower bound in about linear time, for results that come without one.
	Bound func(*Problem) float64
	// Repair, if set, mends Previous at once and with few moves. The default is Reattach.
	Repair func(*Problem) Result
	// Algorithms has the default first. The planner adds "shortest".
	Algorithms []Algorithm
}

// Algorithm solves parts of three nodes or more. When ctx or the budget ends,
// it returns the best plan that it has.
type Algorithm struct {
	Name, Summary string
	Solve         func(context.Context, *Problem) (Result, error)
}

// Direct adapts a construction that needs no budget and cannot fail.
func Direct(build func(*Problem) Result) func(context.Context, *Problem) (Result, error) {
	return func(_ context.Context, p *Problem) (Result, error) { return build(p), nil }
}

// Anytime adapts a search that cannot fail.
func Anytime(run func(context.Context, *Problem) Result) func(context.Context, *Problem) (Result, error) {
	return func(ctx context.Context, p *Problem) (Result, error) { return run(ctx, p), nil }
}

// Below reports whether a is less than b by more than rounding.
func Below(a, b float64) bool {
	if b < 0 {
		return a < float64(b*(1+1e-9))-1e-12
	}
	return a < float64(b*(1-1e-9))-1e-12
}
