package dispatch

import (
	"slices"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

// Shares are plans, seen router by router.
type Shares struct {
	mesh    *model.Mesh
	plans   planner.Plans
	roots   map[topology.NodeID]topology.NodeID
	parents map[topology.NodeID]bool
}

// Cut only reads the mesh.
func Cut(m *model.Mesh, plans planner.Plans) Shares {
	s := Shares{m, plans, make(map[topology.NodeID]topology.NodeID, len(m.Routers)), map[topology.NodeID]bool{}}
	for _, parent := range plans.Backbone.Parents {
		s.parents[parent] = true
	}
	return s
}

func (s Shares) root(v topology.NodeID) topology.NodeID {
	parent := s.plans.Backbone.Parents[v]
	if parent == "" {
		return v
	}
	if s.roots[v] == "" {
		s.roots[v] = s.root(parent)
	}
	return s.roots[v]
}

// Of returns a router's share, with no plan's id yet.
func (s Shares) Of(r *model.Router) (share wire.Plan, planned bool) {
	parent, planned := s.plans.Backbone.Parents[r.Label]
	switch {
	case !planned:
		return share, false
	case parent == "":
		share.Role = wire.RoleRoot
	case s.parents[r.Label]:
		share.Role = wire.RoleRelay
	default:
		share.Role = wire.RoleLeaf
	}
	share.Backbone = placement(s.plans.Backbone, model.Backbone, r, s.root(r.Label))
	if forest := s.plans.Forest; forest != nil {
		share.Forest = placement(forest, model.Forest, r, forest.GatewayOf[r.Label])
	}
	share.NeverBridge, share.Drained, share.Shortcuts = s.mesh.NeverRelays(r), r.Drained(), r.ShareOrNone().Shortcuts
	// Shortcuts outlast a repair, as agents fall back from a broken one by themselves.
	if s.plans.Shortcuts != nil {
		share.Shortcuts = s.plans.Shortcuts[r.Label]
	}
	return share, true
}

func placement(plan *compute.Plan, t model.Tree, r *model.Router, root topology.NodeID) wire.Placement {
	p := wire.Placement{Root: model.Unlabel(root), Parent: model.Unlabel(plan.Parents[r.Label])}
	backups := plan.Backups[r.Label]
	p.Backups = slices.Grow(p.Backups, len(backups))
	for _, backup := range backups {
		p.Backups = append(p.Backups, model.Unlabel(backup))
	}
	for _, l := range r.Links {
		if l.Label == plan.ParentLinks[r.Label] && l.Other(r).ID == p.Parent && needsNaming(l, t, r) {
			p.Link = l.End(r).ID
		}
	}
	return p
}

// needsNaming reports whether the router might use another link to its parent unless told.
// If not, it is left free to take a better one as soon as that returns or recovers.
func needsNaming(chosen *model.Link, t model.Tree, r *model.Router) bool {
	named := r.Planned(t).Link == chosen.End(r).ID
	return slices.ContainsFunc(r.Links, func(l *model.Link) bool {
		rival := l != chosen && l.Usable && l.Other(r) == chosen.Other(r)
		return rival && (named || l.Cost <= chosen.Cost || l == r.ActualLink(t))
	})
}

func sameHop(a, b wire.Placement) bool { return a.Parent == b.Parent && a.Link == b.Link }

// equivalent compares a router's share with a fresh one. It overlooks a
// reordering of backups, which would cost a message for every drift in cost.
func equivalent(old, fresh *wire.Plan) bool {
	same := func(a, b wire.Placement) bool {
		stillGood := len(b.Backups) == 0 || len(a.Backups) > 0 && slices.Contains(b.Backups, a.Backups[0])
		return a.Root == b.Root && sameHop(a, b) && stillGood
	}
	return old.Role == fresh.Role && old.Drained == fresh.Drained && old.NeverBridge == fresh.NeverBridge &&
		same(old.Backbone, fresh.Backbone) && same(old.Forest, fresh.Forest) && planner.SameShortcuts(old.Shortcuts, fresh.Shortcuts)
}

// Breaches retells, with the routers' names, the constraints that plans do not meet.
func Breaches(m *model.Mesh, in planner.Input, plans planner.Plans) (problems []api.Problem) {
	add := func(tree string, plan *compute.Plan, standby []topology.NodeID) {
		for _, b := range model.ValueOr(plan, compute.Plan{}).Breaches {
			switch {
			case len(problems) == model.MaxProblems:
			case b.Constraint == "drained" && len(b.Nodes) == 1 && slices.Contains(standby, b.Nodes[0]): // nobody drained it
			case b.Constraint == "weak_link": // costs moved during the search; a later one mends that, with no operator
			default:
				p := api.Problem{Text: "in the " + tree + ", " + m.WithNames(b.Message)}
				for _, id := range b.Nodes[:min(len(b.Nodes), model.MaxNamed)] {
					p.Nodes = append(p.Nodes, api.NodeID(id))
				}
				problems = append(problems, p)
			}
		}
	}
	add("backbone", plans.Backbone, nil)
	add("forest", plans.Forest, in.Standby)
	return problems
}
