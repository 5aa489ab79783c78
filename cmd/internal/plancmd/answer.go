package plancmd

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/internal/draw"
	"github.com/copse-mesh/copse/topology"
)

// answer is a plan, and all that is shown beside it.
type answer struct {
	// whole is the mesh as read. The plan is for mesh, which lacks the removed nodes.
	whole, mesh *topology.Graph
	removed     []topology.NodeID
	plan        *compute.Plan
	// shortest is what plain shortest paths give on the same mesh.
	shortest *compute.Plan
	// before is the plan for the whole mesh, if nodes were removed.
	before *compute.Plan
	// backbone compares the other tree that a mesh with gateways would run. It may be nil.
	backbone *answer
}

func solveAnswer(ctx context.Context, whole *topology.Graph, removed []topology.NodeID, opts compute.Options) (a *answer, err error) {
	a = &answer{whole: whole, mesh: whole, removed: removed}
	if len(removed) > 0 {
		// As in a live mesh, the plan after a failure starts from the plan before it.
		first := opts
		if first.RepairOnly = opts.Previous != nil; !first.RepairOnly {
			first.Time = (opts.Time + 1) / 2
			opts.Time = first.Time
		}
		if a.before, err = compute.Solve(ctx, whole, first); err != nil {
			return nil, err
		}
		a.mesh, opts.Objective, opts.Previous = withoutNodes(whole, removed), a.before.Objective, a.before.Parents
		opts.ParentLinks = a.before.ParentLinks
	}
	a.plan, err = compute.Solve(ctx, a.mesh, opts)
	if errors.Is(err, compute.ErrNoGateway) && a.before != nil {
		a.plan = strandedPlan(a.mesh, opts.Objective)
		a.shortest = a.plan
		return a, nil
	} else if err != nil {
		return nil, err
	}
	// Ctrl-C only ends the search early: the plan is still shown.
	a.shortest, err = compute.Solve(context.WithoutCancel(ctx), a.mesh, compute.Options{
		Objective: a.plan.Objective, Algorithm: "shortest", WeakLink: new(0.0), Roots: opts.Roots,
		MaxDiameter: opts.MaxDiameter, MaxHops: opts.MaxHops, MaxDegree: opts.MaxDegree,
		Fairness: opts.Fairness, Detour: opts.Detour,
	})
	return a, err
}

// addBackbone takes a brief look at the relays too, for a user who named no objective.
func (a *answer) addBackbone(ctx context.Context, opts compute.Options) (err error) {
	if opts.Objective == "" && opts.Program == "" && a.isForest() && a.before == nil && ctx.Err() == nil {
		a.backbone, err = solveAnswer(ctx, a.mesh, nil, compute.Options{
			Objective: "mab", Time: (opts.Time + 7) / 8, Iterations: opts.Iterations, Seed: opts.Seed,
			WeakLink: opts.WeakLink, Roots: opts.Roots, Drained: opts.Drained,
		})
	}
	return err
}

func withoutNodes(mesh *topology.Graph, ids []topology.NodeID) *topology.Graph {
	gone, rest := nodeSet(ids), *mesh
	rest.Nodes = slices.DeleteFunc(slices.Clone(mesh.Nodes), func(n topology.Node) bool { return gone[n.ID] })
	rest.Links = slices.DeleteFunc(slices.Clone(mesh.Links), func(l topology.Link) bool { return gone[l.Source] || gone[l.Target] })
	return &rest
}

// strandedPlan is the forest of a mesh that has lost its last gateway.
func strandedPlan(mesh *topology.Graph, objective string) *compute.Plan {
	plan := &compute.Plan{Objective: objective, Parents: compute.Parents{}}
	for _, n := range mesh.Nodes {
		plan.Parents[n.ID], plan.Unreachable = "", append(plan.Unreachable, n.ID)
	}
	return plan
}

func nodeSet(ids []topology.NodeID) map[topology.NodeID]bool {
	set := make(map[topology.NodeID]bool, len(ids))
	for _, id := range ids {
		set[id] = true
	}
	return set
}

func (a *answer) isForest() bool { return len(a.plan.Gateways)+len(a.plan.Unreachable) > 0 }

// placements gives every node of the whole mesh its role.
func (a *answer) placements() map[topology.NodeID]draw.Placement {
	relays, unreachable, removed := nodeSet(a.plan.Bridges), nodeSet(a.plan.Unreachable), nodeSet(a.removed)
	all := make(map[topology.NodeID]draw.Placement, len(a.whole.Nodes))
	for _, n := range a.whole.Nodes {
		p := draw.Placement{Role: draw.Leaf, Parent: a.plan.Parents[n.ID], Link: a.plan.ParentLinks[n.ID], Gateway: a.plan.GatewayOf[n.ID]}
		switch {
		case removed[n.ID]:
			p.Role = draw.Removed
		case unreachable[n.ID]:
			p.Role = draw.Unreachable
		case p.Gateway == n.ID:
			p.Role = draw.Gateway
		case p.Parent == "":
			p.Role = draw.Root
		case relays[n.ID]:
			p.Role = draw.Bridge
		}
		all[n.ID] = p
	}
	return all
}

func gatewayLoads(plan *compute.Plan) map[topology.NodeID]float64 {
	loads := make(map[topology.NodeID]float64, len(plan.Gateways))
	for _, g := range plan.Gateways {
		loads[g.ID] = g.Load
	}
	return loads
}

// busiestFirst orders the gateways, breaking ties by their loads with shortest paths.
func (a *answer) busiestFirst() []compute.Gateway {
	gateways, shortest := slices.Clone(a.plan.Gateways), gatewayLoads(a.shortest)
	slices.SortStableFunc(gateways, func(g, h compute.Gateway) int {
		return cmp.Or(cmp.Compare(h.Load, g.Load), cmp.Compare(shortest[h.ID], shortest[g.ID]))
	})
	return gateways
}

// cutOff lists the nodes that the removal costs their last gateway; or, in a
// tree, parts from the largest piece of their former tree.
func (a *answer) cutOff() (lost []topology.NodeID) {
	if a.isForest() {
		already := nodeSet(a.before.Unreachable)
		return slices.DeleteFunc(slices.Clone(a.plan.Unreachable), func(id topology.NodeID) bool { return already[id] })
	}
	was, now := treeRoots(a.before.Parents), treeRoots(a.plan.Parents)
	size, largest := map[topology.NodeID]int{}, map[topology.NodeID]topology.NodeID{}
	for _, n := range a.mesh.Nodes {
		if size[now[n.ID]]++; size[now[n.ID]] > size[largest[was[n.ID]]] {
			largest[was[n.ID]] = now[n.ID]
		}
	}
	for _, n := range a.mesh.Nodes {
		if now[n.ID] != largest[was[n.ID]] {
			lost = append(lost, n.ID)
		}
	}
	return lost
}

func treeRoots(parents compute.Parents) map[topology.NodeID]topology.NodeID {
	roots := make(map[topology.NodeID]topology.NodeID, len(parents))
	var find func(topology.NodeID) topology.NodeID
	find = func(id topology.NodeID) topology.NodeID {
		if parents[id] == "" {
			roots[id] = id
		} else if roots[id] == "" {
			roots[id] = find(parents[id])
		}
		return roots[id]
	}
	for id := range parents {
		find(id)
	}
	return roots
}
