package model

import (
	"cmp"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// Tree is the backbone or the forest.
type Tree uint8

// The trees.
const (
	Backbone Tree = iota
	Forest
)

// Trees lists both.
var Trees = [...]Tree{Backbone, Forest}

var noShare wire.Plan

// ShareOrNone is blank for a router that is not in the plan.
func (r *Router) ShareOrNone() *wire.Plan { return cmp.Or(r.Share, &noShare) }

// Planned returns the router's place in the plan.
func (r *Router) Planned(t Tree) wire.Placement {
	if t == Backbone {
		return r.ShareOrNone().Backbone
	}
	return r.ShareOrNone().Forest
}

// Actual returns the place that the router's kernel has.
func (r *Router) Actual(t Tree) wire.Position {
	if t == Backbone {
		return r.Report.Backbone
	}
	return r.Report.Forest
}

// PlannedLink returns the usable link to the router's planned parent, or nil.
func (r *Router) PlannedLink(t Tree) *Link { return r.LinkTo(r.Planned(t).Parent, r.Planned(t).Link) }

// ActualLink returns the usable link to the router's actual parent, or nil.
func (r *Router) ActualLink(t Tree) *Link { return r.LinkTo(r.Actual(t).Parent, r.Actual(t).Link) }

// Carries reports whether the agents' own tree runs over the link.
func (l *Link) Carries(t Tree) bool {
	return l.A.Router.ActualLink(t) == l || l.B.Router.ActualLink(t) == l
}

// InUse reports whether either of the agents' trees does.
func (l *Link) InUse() bool { return l.Carries(Backbone) || l.Carries(Forest) }

// Planned reports whether the plan may rest on the link, which may be down.
func (l *Link) Planned() bool {
	return l.leadsToParent(func(r *Router, t Tree) (wire.NodeID, wire.LinkID) { return r.Planned(t).Parent, r.Planned(t).Link })
}

// WeakSpare means weak, and in no tree, whether planned or actual.
func (l *Link) WeakSpare() bool {
	return l.Weak && !l.Planned() &&
		!l.leadsToParent(func(r *Router, t Tree) (wire.NodeID, wire.LinkID) { return r.Actual(t).Parent, r.Actual(t).Link })
}

func (l *Link) leadsToParent(place func(*Router, Tree) (wire.NodeID, wire.LinkID)) bool {
	for _, end := range [...]*End{&l.A, &l.B} {
		for _, t := range Trees {
			if parent, id := place(end.Router, t); parent == l.Other(end.Router).ID && (id == 0 || id == end.ID) {
				return true
			}
		}
	}
	return false
}

// Plan describes the plan in force. Its number is zero before the first.
func (m *Mesh) Plan() api.PlanSummary {
	if len(m.Plans) == 0 {
		return api.PlanSummary{}
	}
	return m.Plans[len(m.Plans)-1]
}

// WholeSince is the oldest plan of which every share is kept. The first release kept only the plan in force.
func (m *Mesh) WholeSince() uint64 {
	return cmp.Or(m.Meta.WholeSince, m.Plan().Number, 1)
}

// ShareIn returns the router's share of an earlier plan, or nil if it had none.
func (r *Router) ShareIn(plan uint64) *wire.Plan {
	share := r.Share
	for i := range r.Former {
		if r.Former[i].Until > plan {
			share = &r.Former[i].Share
			break
		}
	}
	if share == nil || share.ID.Number > plan {
		return nil
	}
	return share
}

// InSync reports whether the router follows its share. It trusts no report from before the controller started.
func (r *Router) InSync() bool {
	if !r.Online || r.Share == nil || r.FirstHeard.IsZero() {
		return false
	}
	follows := func(t Tree) bool {
		planned, actual := r.Planned(t), r.Actual(t)
		return planned.Root == 0 || planned.Root == actual.Root && planned.Parent == actual.Parent && (planned.Link == 0 || planned.Link == actual.Link)
	}
	return r.Report.Observing || r.Report.Applied == r.Share.ID && follows(Backbone) && follows(Forest)
}

func (m *Mesh) absence(id wire.NodeID) string {
	if r := m.Router(id); r != nil && r.OutOfReach {
		return r.Name() + " is out of reach"
	}
	return m.NameOf(id) + " went offline"
}

// Flaw says why a router's share no longer fits the mesh, or is "" if it does.
func (m *Mesh) Flaw(r *Router) string {
	if !r.Online {
		return m.absence(r.ID)
	}
	for _, t := range Trees {
		planned := r.Planned(t)
		if planned.Parent == 0 {
			continue
		}
		switch parent, l := m.Router(planned.Parent), r.LinkCalled(planned.Parent, planned.Link); {
		case parent == nil || !parent.Online:
			return m.absence(planned.Parent)
		case l == nil:
			return "the link from " + r.Name() + " to " + parent.Name() + " is gone"
		case !l.Usable:
			return l.Name() + " is down"
		}
	}
	share := r.Share
	switch gateway := m.Router(share.Forest.Root); {
	case gateway != nil && gateway.OutOfReach:
		return m.absence(gateway.ID)
	case share.Forest.Root != 0 && (gateway == nil || !gateway.Serves()):
		return "gateway " + m.NameOf(share.Forest.Root) + " is out of service"
	case r.Serves() && gateway != r:
		return "gateway " + r.Name() + " is up"
	case r.Root != 0 && r.Root != share.Backbone.Root:
		return "the backbone's root is " + m.NameOf(r.Root)
	case share.Drained != r.Drained() || share.NeverBridge != m.NeverRelays(r):
		return "the settings of " + r.Name() + " changed"
	}
	return ""
}
