package mesh

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// poorCost marks a link that halves what it could carry. It is the bottleneck if nobody knows its capacity.
	poorCost = 2
	// notable is the least factor by which two costs must differ to be worth a word.
	notable = 1.1
)

// way is the routers that a packet passes, the first included, and what sends it on from each but the last.
type way struct {
	routers []*node
	by      []api.Carrier
	// broken says why the packet gets no further, if it does not arrive.
	broken string
}

func (w *way) last() *node { return w.routers[len(w.routers)-1] }

// Path follows packets by what the agents have in their kernels: to another router or, if to is empty, to the Internet.
func (m *Mesh) Path(from, to string, now time.Time) (*api.Path, error) {
	start, err := m.find(from)
	if err != nil {
		return nil, err
	}
	var goal *node
	if to != "" {
		if goal, err = m.find(to); err != nil {
			return nil, err
		}
	} else if m.mode != wire.ModeRoute {
		return nil, fmt.Errorf("%w: a mesh in bridge mode has no gateways; name a second router", ErrRefused)
	}
	w := m.follow(start, goal)
	path := &api.Path{From: m.end(start.ID), Hops: []api.Hop{}, Arrives: w.broken == "", Reason: w.broken}
	for i, by := range w.by {
		hop := api.Hop{LinkSummary: m.linksBetween(w.routers[i], w.routers[i+1].ID)[0], By: by}
		path.Hops, path.Cost = append(path.Hops, hop), path.Cost+hop.Cost
	}
	if goal != nil {
		path.To = new(m.end(goal.ID))
	}
	if !path.Arrives {
		return path, nil
	}
	if goal == nil {
		gateways := m.gateways(now)
		if i := slices.IndexFunc(gateways, func(g api.Gateway) bool { return g.ID == api.NodeID(w.last().label) }); i >= 0 {
			path.Gateway = &gateways[i]
		}
	}
	path.Bottleneck, path.Reason = bottleneck(path, w), m.explain(w, goal, now)
	return path, nil
}

// follow walks from router to router. A nil goal is the Internet.
func (m *Mesh) follow(start, goal *node) *way {
	w := &way{routers: []*node{start}}
	for _, end := range []*node{start, goal} {
		switch {
		case end == nil:
		case !end.Online:
			w.broken = end.name() + " is offline"
			return w
		case end.Report.Observing:
			w.broken = end.name() + " only observes, so Copse routes nothing for it"
			return w
		}
	}
	down := m.waysDown(goal)
	for n := start; n != goal && w.broken == ""; n = w.last() {
		next, by := n.Report.Forest.Parent, api.ByForest
		if goal != nil {
			next, by = m.nextHop(n, goal, down)
		} else if n.Report.Forest.Root == n.ID && n.Report.Uplink != nil {
			break
		}
		switch {
		case next == 0 && goal == nil:
			w.broken = n.name() + " has no gateway in reach"
		case next == 0:
			w.broken = fmt.Sprintf("no backbone joins %s to %s", start.name(), goal.name())
		case m.nodes[next] == nil:
			w.broken = fmt.Sprintf("the next hop is router %s, which has not reported to the controller", next)
		case !n.linkedTo(next) || slices.Contains(w.routers, m.nodes[next]):
			w.broken = fmt.Sprintf("the reports of %s and %s disagree, as they do during a repair; ask again", n.name(), m.nameOf(next))
		default:
			w.routers, w.by = append(w.routers, m.nodes[next]), append(w.by, by)
		}
	}
	return w
}

// waysDown gives, for each router above the goal in the backbone, its child on the way there.
func (m *Mesh) waysDown(goal *node) map[wire.NodeID]wire.NodeID {
	down := map[wire.NodeID]wire.NodeID{}
	for n := goal; n != nil && down[n.Report.Backbone.Parent] == 0; n = m.nodes[n.Report.Backbone.Parent] {
		down[n.Report.Backbone.Parent] = n.ID
	}
	return down
}

func (m *Mesh) nextHop(n, goal *node, down map[wire.NodeID]wire.NodeID) (wire.NodeID, api.Carrier) {
	if via := n.shortcutTo(goal); via != 0 {
		return via, api.ByShortcut
	}
	if child := down[n.ID]; child != 0 {
		return child, api.ByBackbone
	}
	return n.Report.Backbone.Parent, api.ByBackbone
}

// bottleneck prefers a faulty hop, then a poor one of unknown capacity, then the least capacity, then the highest cost.
func bottleneck(path *api.Path, w *way) *api.Bottleneck {
	at := func(i int, format string, args ...any) *api.Bottleneck {
		text := fmt.Sprintf("the link from %s to %s, ", w.routers[i].name(), w.routers[i+1].name())
		return &api.Bottleneck{Hop: i, Capacity: path.Hops[i].Capacity, Text: text + fmt.Sprintf(format, args...)}
	}
	var narrowest *api.Bottleneck
	if g := path.Gateway; g != nil && g.Capacity+g.EstimatedCapacity > 0 {
		capacity := cmp.Or(g.Capacity, g.EstimatedCapacity)
		text := fmt.Sprintf("the uplink of %s, which carries %s Mbit/s", w.last().name(), mbit(capacity))
		narrowest = &api.Bottleneck{Hop: len(path.Hops), Capacity: capacity, Text: text}
	}
	unrated, cost := -1, notable
	for i, hop := range path.Hops {
		switch {
		case len(hop.Faults) > 0:
			return at(i, "which has a fault")
		case hop.Capacity > 0 && (narrowest == nil || hop.Capacity < narrowest.Capacity):
			narrowest = at(i, "which carries %s Mbit/s", mbit(hop.Capacity))
		case hop.Capacity == 0 && hop.Cost > cost:
			unrated, cost = i, hop.Cost
		}
	}
	if unrated >= 0 && (narrowest == nil || cost >= poorCost) {
		return at(unrated, "which costs %.1f", cost)
	}
	return narrowest
}
