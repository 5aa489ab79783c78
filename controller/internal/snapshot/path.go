package snapshot

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// notable is the least factor by which two costs must differ to be worth a word.
const notable = 1.1

// trace is the routers that a packet passes, the first included, and the links between them.
type trace struct {
	routers []*model.Router
	links   []*model.Link
	// by gives the kind of route for each link.
	by []api.Carrier
	// broken says why the packet gets no further, if it does not arrive.
	broken string
}

func (t *trace) last() *model.Router { return t.routers[len(t.routers)-1] }

func (t *trace) cost() (sum float64) {
	for _, l := range t.links {
		sum += l.Reported
	}
	return sum
}

// Path follows packets by what the agents have in their kernels: to another router or, if to is empty, to the Internet.
func (s *Snapshot) Path(from, to string) (*api.Path, error) {
	start, goal, err := findEnds(s.mesh, from, to)
	if err != nil {
		return nil, err
	}
	return s.describePath(follow(s.mesh, start, goal), goal), nil
}

// findEnds gives a nil goal for the Internet.
func findEnds(m *model.Mesh, from, to string) (start, goal *model.Router, err error) {
	start, err = m.Find(from)
	if err != nil {
		return nil, nil, err
	}
	if to != "" {
		if goal, err = m.Find(to); err != nil {
			return nil, nil, err
		}
	} else if !m.HasForest() {
		return nil, nil, fmt.Errorf("%w: a mesh in bridge mode has no gateways without --gateway-address; name a second router", model.ErrRefused)
	}
	return start, goal, nil
}

func (s *Snapshot) describePath(t *trace, goal *model.Router) *api.Path {
	m, start := s.mesh, t.routers[0]
	path := &api.Path{From: end(m, start.ID, ""), Hops: []api.Hop{}, Arrives: t.broken == "", Reason: t.broken}
	for i, l := range t.links {
		hop := api.Hop{LinkSummary: summarise(m, l, t.routers[i]), By: t.by[i]}
		path.Hops, path.Cost = append(path.Hops, hop), path.Cost+hop.Cost
	}
	if goal != nil {
		path.To = new(end(m, goal.ID, ""))
	}
	if !path.Arrives {
		return path
	}
	if goal == nil {
		gateways := gateways(m)
		if i := slices.IndexFunc(gateways, func(g api.Gateway) bool { return g.ID == api.NodeID(t.last().Label) }); i >= 0 {
			path.Gateway = &gateways[i]
		}
	}
	path.Bottleneck, path.Reason = bottleneck(m, path, t), s.explain(t, goal)
	return path
}

// follow walks from router to router. A nil goal is the Internet.
func follow(m *model.Mesh, start, goal *model.Router) *trace {
	t := &trace{routers: []*model.Router{start}}
	for _, r := range []*model.Router{start, goal} {
		switch {
		case r == nil:
		case !r.Online:
			t.broken = whyAway(m, r)
			return t
		case r.Report.Observing:
			t.broken = r.Name() + " only observes, so Copse routes nothing for it"
			return t
		}
	}
	// For each router above the goal in the backbone, this gives its child in the goal's direction.
	down := map[wire.NodeID]*model.Router{}
	for r := goal; r != nil && down[r.Report.Backbone.Parent] == nil; r = m.Router(r.Report.Backbone.Parent) {
		down[r.Report.Backbone.Parent] = r
	}
	for r := start; r != goal && t.broken == ""; r = t.last() {
		if goal == nil && r.Report.Forest.Root == r.ID && r.Report.Uplink != nil {
			break
		}
		switch next, l, by := nextHop(r, goal, down[r.ID]); {
		case next == 0 && goal == nil:
			t.broken = r.Name() + " has no gateway in reach"
		case next == 0:
			t.broken = fmt.Sprintf("no backbone joins %s to %s", start.Name(), goal.Name())
		case m.Router(next) == nil:
			t.broken = fmt.Sprintf("the next hop is router %s, which has not reported to the controller", next)
		case l == nil || slices.Contains(t.routers, m.Router(next)):
			t.broken = fmt.Sprintf("the reports of %s and %s disagree, as they do during a repair; ask again", r.Name(), m.NameOf(next))
		default:
			t.routers, t.links, t.by = append(t.routers, m.Router(next)), append(t.links, l), append(t.by, by)
		}
	}
	return t
}

// nextHop's link is nil if none is usable. A tree uses the link that the child chose, in both directions.
func nextHop(r, goal, child *model.Router) (wire.NodeID, *model.Link, api.Carrier) {
	if goal == nil {
		return r.Report.Forest.Parent, r.ActualLink(model.Forest), api.ByForest
	}
	if l := shortcut(r, goal); l != nil {
		return l.Other(r).ID, l, api.ByShortcut
	}
	if child != nil {
		return child.ID, child.ActualLink(model.Backbone), api.ByBackbone
	}
	return r.Report.Backbone.Parent, r.ActualLink(model.Backbone), api.ByBackbone
}

// shortcut returns the first link of a router's shortcut, if that is whole, as only then do agents use it.
func shortcut(r, goal *model.Router) (first *model.Link) {
	for hops := 0; r != goal; hops++ {
		share := r.ShareOrNone()
		i := slices.IndexFunc(share.Shortcuts, func(s wire.Shortcut) bool { return s.To == goal.ID })
		if i < 0 || hops > wire.MaxShortcuts || r.Report.Tried != share.ID {
			return nil
		}
		l := r.LinkTo(share.Shortcuts[i].Via, 0)
		if l == nil || l.Faulty {
			return nil
		}
		first, r = cmp.Or(first, l), l.Other(r)
	}
	return first
}
