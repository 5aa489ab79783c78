package mesh

import (
	"container/heap"
	"fmt"
	"slices"
	"time"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/wire"
)

// explain says in one sentence why packets that arrive take this way. A search keeps
// no reasons, so it names what sets the way apart from the one of lowest cost.
func (m *Mesh) explain(w *way, goal *node, now time.Time) string {
	start := w.routers[0]
	switch {
	case start == goal:
		return "both ends are the same router"
	case len(w.by) == 0:
		return start.name() + " is a gateway, and uses its own uplink"
	}
	if unplanned := m.explainUnplanned(w); unplanned != "" {
		return unplanned
	}
	if pin := start.Choices.PinnedTo; goal == nil && pin == w.last().ID {
		return fmt.Sprintf("%s is pinned to %s", start.name(), m.nameOf(pin))
	} else if goal == nil && pin != 0 {
		return fmt.Sprintf("%s is pinned to %s, but cannot use that gateway at present", start.name(), m.nameOf(pin))
	}
	best := cheapestWay(start, func(n *node) bool { return n == goal || goal == nil && n.gateway.up })
	taken, lowest := costOf(w.routers), costOf(best)
	switch {
	case len(best) > 1 && taken > lowest*notable:
		return fmt.Sprintf("the path %s costs %.2f against %.2f, but %s", distinguish(best, w.routers), lowest, taken, m.obstacle(best, w, goal, now))
	case goal == nil:
		return "no path to any gateway costs much less"
	case slices.Contains(w.by, api.ByShortcut):
		return "the plan gives these routers a shortcut, and no path between them costs much less"
	}
	return "the backbone joins them, and no other path costs much less"
}

// explainUnplanned names the first hop that an agent chose for itself.
func (m *Mesh) explainUnplanned(w *way) string {
	for i, by := range w.by {
		child, of := w.routers[i], side(forestOf)
		switch by {
		case api.ByShortcut:
			continue
		case api.ByBackbone:
			if of = backboneOf; child.Report.Backbone.Parent != w.routers[i+1].ID {
				child = w.routers[i+1]
			}
		}
		switch planned, actual := of(child); {
		case planned.Root == 0:
			return child.name() + " has no plan yet, and chose its own parent"
		case planned.Parent != actual.Parent && planned.Parent != 0:
			return fmt.Sprintf("the plan gives %s the parent %s, but it is using %s until it can follow",
				child.name(), m.nameOf(planned.Parent), m.nameOf(actual.Parent))
		}
	}
	return ""
}

// distinguish names a way by its gateway or, if that is the same, by its first router that the other way lacks.
func distinguish(way, other []*node) string {
	if end := way[len(way)-1]; end != other[len(other)-1] {
		return "to gateway " + end.name()
	}
	if i := slices.IndexFunc(way, func(n *node) bool { return !slices.Contains(other, n) }); i >= 0 {
		return "through " + way[i].name()
	}
	i := 1
	for i < len(way)-1 && way[i] == other[i] {
		i++
	}
	return fmt.Sprintf("straight from %s to %s", way[i-1].name(), way[i].name())
}

// obstacle says what keeps the plan from the cheapest way.
func (m *Mesh) obstacle(best []*node, w *way, goal *node, now time.Time) string {
	end := best[len(best)-1]
	for i, n := range best[1:] {
		switch l := best[i].links[n.ID]; {
		case n != goal && n.drained():
			return n.name() + " is drained"
		case goal != nil && n != goal && m.neverBridges(n):
			return n.name() + " is set never to relay"
		case goal == nil && n.Report.Uplink != nil && !n.gateway.up:
			return "the uplink of " + n.name() + " is down, and its return would move the routers behind it"
		case goal == nil && n.Choices.PinnedTo != 0 && n.Choices.PinnedTo != end.ID:
			return n.name() + " is pinned to " + m.nameOf(n.Choices.PinnedTo)
		case l.faulty:
			return l.name() + " has a fault"
		case l.weak:
			return l.name() + " is weak"
		}
	}
	objectives := m.objectives()
	switch {
	case len(m.pluginFaults) > 0:
		return "a plugin has failed, and the built-in planner stands in"
	case goal != nil:
		return "the backbone is one tree for all routers, planned " + aim(objectives.Backbone)
	case end == w.last():
		return "the forest is planned " + aim(objectives.Forest) + ", and changes only for a clear gain"
	case end.gateway.held(now):
		return end.name() + " has only just come back, and is held"
	}
	return fmt.Sprintf("the forest is planned %s, and %s serves %s while %s serves %s",
		aim(objectives.Forest), end.name(), m.describeLoad(end), w.last().name(), m.describeLoad(w.last()))
}

func aim(objective string) string {
	switch objective {
	case "mab":
		return "to have the fewest relays"
	case "throughput":
		return "to give busy routers the best fair rates"
	case "balance":
		return "to even out the gateways' loads"
	}
	if o, err := compute.LookupObjective(objective); err == nil {
		return fmt.Sprintf("for the objective %s (%s)", objective, o.Summary)
	}
	return "by the " + printable.String(objective)
}

func (m *Mesh) describeLoad(gateway *node) string {
	count, noun := 0, "routers"
	for _, n := range m.all() {
		if n.Online && n.Report.Forest.Root == gateway.ID {
			count++
		}
	}
	if count == 1 {
		noun = "router"
	}
	if capacity := m.capacity(gateway); capacity > 0 {
		return fmt.Sprintf("%d %s on %s Mbit/s", count, noun, mbit(capacity))
	}
	return fmt.Sprint(count, " ", noun)
}

func costOf(way []*node) (cost float64) {
	for i := 1; i < len(way); i++ {
		cost += way[i-1].links[way[i].ID].reported
	}
	return cost
}

// cheapestWay is Dijkstra's algorithm, to the nearest router that will do. It returns nil if there is none.
func cheapestWay(start *node, isGoal func(*node) bool) (way []*node) {
	open, cameFrom := &frontier{{at: start}}, map[*node]*node{}
	for open.Len() > 0 {
		s := heap.Pop(open).(step)
		if _, done := cameFrom[s.at]; done {
			continue
		}
		if cameFrom[s.at] = s.from; isGoal(s.at) {
			for n := s.at; n != nil; n = cameFrom[n] {
				way = append(way, n)
			}
			slices.Reverse(way)
			return way
		}
		for _, l := range s.at.links {
			if l.usable {
				heap.Push(open, step{l.other(s.at), s.at, s.cost + l.reported})
			}
		}
	}
	return nil
}

type step struct {
	at, from *node
	cost     float64
}

// ids breaks ties, so that the answer does not change from one question to the next.
func (s step) ids() []wire.NodeID { return []wire.NodeID{s.at.ID, s.from.ID} }

type frontier []step

func (f frontier) Len() int      { return len(f) }
func (f frontier) Swap(i, j int) { f[i], f[j] = f[j], f[i] }
func (f frontier) Less(i, j int) bool {
	return f[i].cost < f[j].cost || f[i].cost == f[j].cost && slices.Compare(f[i].ids(), f[j].ids()) < 0
}
func (f *frontier) Push(s any) { *f = append(*f, s.(step)) }
func (f *frontier) Pop() any {
	last := (*f)[len(*f)-1]
	*f = (*f)[:len(*f)-1]
	return last
}
