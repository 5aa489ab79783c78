package compute

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
	"github.com/copse-mesh/copse/topology"
)

// job is one call of Solve or Evaluate: the mesh, split into parts that are planned apart.
type job struct {
	opts      Options
	objective search.Objective
	algorithm search.Algorithm
	forest    bool

	mesh    *graph.Graph
	index   graph.Index
	bundles graph.Bundles
	// parts has the smallest first. It leaves out those of a forest that have no gateway.
	parts       []*part
	unreachable []topology.NodeID
	// strayPins are the pins that name no gateway of the node's own part.
	strayPins []Breach
}

type part struct {
	// whole has every link; the problem may lack weak ones.
	whole   *graph.Graph
	problem *search.Problem
	drained []bool

	result   search.Result
	onlyPlan bool
	tree     *graph.Tree
	score    search.Score
}

func newJob(mesh *topology.Graph, opts Options) (*job, error) {
	if mesh == nil {
		return nil, errors.New("there is no mesh to plan")
	}
	settings, err := opts.settings(mesh.Metric)
	if err != nil {
		return nil, err
	}
	hasGateway := slices.ContainsFunc(mesh.Nodes, func(n topology.Node) bool { return n.Gateway })
	name := cmp.Or(opts.Objective, "mab")
	if opts.Objective == "" && hasGateway {
		name = "balance"
	}
	j := &job{opts: opts}
	if j.objective, j.algorithm, err = choose(name, opts.Algorithm, settings); err != nil {
		return nil, err
	}
	if opts.RepairOnly {
		j.algorithm = search.Algorithm{Name: "repair", Solve: search.Direct(search.Reattach)}
		if j.objective.Repair != nil {
			j.algorithm.Solve = search.Direct(j.objective.Repair)
		}
	}
	j.forest = j.objective.Shape == search.Forest || j.objective.Shape == search.TreeOrForest && hasGateway && len(opts.Roots) == 0
	if j.forest && !hasGateway {
		return nil, fmt.Errorf("objective %q: %w", name, ErrNoGateway)
	}
	if j.mesh, j.index, err = graph.New(mesh); err != nil {
		return nil, err
	}
	j.mesh, j.bundles = j.mesh.Simplify(settings.WeakLink)
	if name == "throughput" {
		settings.GoodCost = goodCost(mesh)
	}
	j.split(settings)
	return j, nil
}

// goodCost is 1 unless costs are in a unit of their own, as babel's, OLSRv2's and lengths are. Then it is that of the best tenth.
func goodCost(mesh *topology.Graph) float64 {
	const mostTransmissions = 10
	if mesh.Metric == topology.MetricETX {
		return 1
	}
	var costs []float64
	for i, l := range mesh.Links {
		if l.Capacity == 0 && !graph.Wired(&mesh.Links[i]) {
			costs = append(costs, l.Cost)
		}
	}
	if slices.Sort(costs); len(costs) == 0 || costs[len(costs)/10] <= mostTransmissions {
		return 1
	}
	return costs[len(costs)/10]
}

// locator finds a node's part, and its number there.
type locator func(topology.NodeID) (*part, int)

func (j *job) split(settings search.Settings) {
	graphs, partOf, local := j.mesh.Parts()
	parts := make([]*part, len(graphs))
	for i, g := range graphs {
		p := &search.Problem{Graph: g, Settings: settings, Bundles: j.bundles, Forest: j.forest, Report: func(_, _ float64) {}}
		parts[i] = &part{whole: g, problem: p, drained: make([]bool, g.N())}
	}
	locate := func(id topology.NodeID) (*part, int) {
		if v := j.index.Find(id); v != graph.None {
			return parts[partOf[v]], local[v]
		}
		return nil, graph.None
	}
	for _, id := range j.opts.Drained {
		if pt, v := locate(id); pt != nil {
			pt.drained[v] = true
		}
	}
	if j.forest {
		for v, n := range j.mesh.Nodes {
			if p := parts[partOf[v]].problem; n.Source.Gateway {
				p.Roots = append(p.Roots, local[v])
			}
		}
		j.pin(locate)
	} else {
		for _, id := range j.opts.Roots {
			if pt, v := locate(id); pt != nil && pt.problem.Roots == nil {
				pt.problem.Roots = []int{v}
			}
		}
	}
	for _, pt := range parts {
		p := pt.problem
		if j.forest && p.Roots == nil {
			for _, n := range p.Nodes {
				j.unreachable = append(j.unreachable, n.ID)
			}
			continue
		}
		if len(j.opts.Previous) > 0 {
			pt.recall(j.opts.Previous, locate)
		}
		markLeaves(p, pt.drained)
		if j.objective.AvoidsWeakLinks && !math.IsInf(p.WeakLink, 1) {
			dropWeakLinks(p)
		}
		j.parts = append(j.parts, pt)
	}
	slices.SortStableFunc(j.parts, func(a, b *part) int { return a.whole.N() - b.whole.N() })
}

func (j *job) pin(locate locator) {
	for _, id := range slices.Sorted(maps.Keys(j.opts.Pinned)) {
		pt, v := locate(id)
		if pt == nil {
			continue
		}
		target := j.opts.Pinned[id]
		home, gw := locate(target)
		if home != pt || !pt.whole.Nodes[gw].Source.Gateway {
			j.strayPins = append(j.strayPins, Breach{
				Constraint: "pinned", Impossible: true, Nodes: []topology.NodeID{id},
				Message: fmt.Sprintf("node %q is pinned to %q, which is not a gateway that it can reach", id, target),
			})
			continue
		}
		if pt.problem.Pinned == nil {
			pt.problem.Pinned = graph.Filled(pt.whole.N(), graph.None)
		}
		pt.problem.Pinned[v] = gw
	}
}

// recall numbers the previous plan. It follows old parents over links that have
// gone, so that a node that was cut off still knows its gateway.
func (pt *part) recall(previous Parents, locate locator) {
	p := pt.problem
	old := graph.Filled(p.N(), graph.None)
	p.PreviousRoot = graph.Filled(p.N(), graph.None)
	acyclic := graph.NewSets(p.N())
	for v, n := range p.Nodes {
		id, known := previous[n.ID]
		if home, u := locate(id); home == pt && acyclic.Join(u, v) {
			old[v] = u
		} else if known && id == "" && (!p.Forest || n.Source.Gateway) {
			p.PreviousRoot[v] = v
		}
	}
	for _, v := range graph.TopDown(old) {
		if old[v] != graph.None {
			p.PreviousRoot[v] = p.PreviousRoot[old[v]]
		}
	}
	p.Previous = old
	forgetLostLinks(p)
}

func forgetLostLinks(p *search.Problem) {
	for v, u := range p.Previous {
		if _, ok := p.Arc(v, u); !ok {
			p.Previous[v] = graph.None
		}
	}
}

// onlyParents plans a part of one or two nodes.
func onlyParents(p *search.Problem) []int {
	parent := graph.Filled(p.N(), graph.None)
	if p.N() == 2 && len(p.Roots) < 2 {
		root := max(p.Root(), 0)
		parent[1-root] = root
	}
	return parent
}

// judge checks the part's result, turns it towards its root, chooses its links, and scores it.
func (j *job) judge(pt *part) (err error) {
	p, parent := pt.problem, pt.result.Parent
	if pt.tree, err = graph.NewTree(pt.whole, parent); err != nil {
		return err
	}
	for v, u := range parent {
		n := p.Nodes[v]
		switch {
		case p.Forest && n.Source.Gateway && u != graph.None:
			return fmt.Errorf("gateway %q has a parent", n.ID)
		case p.Forest && !n.Source.Gateway && u == graph.None:
			return fmt.Errorf("node %q has no parent, but could reach a gateway", n.ID)
		case !p.Forest && pt.tree.Root[v] != pt.tree.Root[0]:
			return fmt.Errorf("nodes %q and %q could be connected, but are in different trees", p.Nodes[0].ID, n.ID)
		}
	}
	// Only a root that was asked for overrides that of an objective that counts hops to it.
	root := p.Root()
	if !p.Forest && root != graph.None && parent[root] != graph.None && (p.Roots != nil || j.objective.Shape == search.Tree) {
		graph.Reroot(parent, root)
		pt.tree = graph.MustTree(pt.whole, parent)
	}
	whole := *p
	whole.Graph = pt.whole
	j.chooseLinks(pt, &whole)
	pt.score = j.objective.Evaluate(&whole, pt.tree)
	if math.IsNaN(pt.score.Value) || math.IsInf(pt.score.Value, 0) {
		return fmt.Errorf("objective %q has the value %v, which is not finite", j.objective.Name, pt.score.Value)
	}
	if pt.onlyPlan {
		pt.result.Bound = pt.score.Value
	}
	return nil
}
