package snapshot

import (
	"container/heap"
	"fmt"
	"slices"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
)

// explain says in one sentence why packets that arrive take this path. A search keeps
// no reasons, so it names what sets the path apart from the one of lowest cost.
func (s *Snapshot) explain(t *trace, goal *model.Router) string {
	m, start := s.mesh, t.routers[0]
	switch {
	case start == goal:
		return "both ends are the same router"
	case len(t.links) == 0:
		return start.Name() + " is a gateway, and uses its own uplink"
	}
	if unplanned := explainUnplanned(m, t); unplanned != "" {
		return unplanned
	}
	if pin := start.Choices.PinnedTo; goal == nil && pin == t.last().ID {
		return fmt.Sprintf("%s is pinned to %s", start.Name(), m.NameOf(pin))
	} else if goal == nil && pin != 0 {
		return fmt.Sprintf("%s is pinned to %s, but cannot use that gateway at present", start.Name(), m.NameOf(pin))
	}
	switch best := cheapest(start, func(r *model.Router) bool { return r == goal || goal == nil && r.Gateway.Up && !r.Gateway.Outranked }); {
	case len(best.links) > 0 && t.cost() > best.cost()*notable:
		return fmt.Sprintf("the path %s costs %.2f against %.2f, but %s", distinguish(best, t), best.cost(), t.cost(), s.obstacle(best, t, goal))
	case goal == nil:
		return "no path to any gateway costs much less"
	case slices.Contains(t.by, api.ByShortcut):
		return "the plan gives these routers a shortcut, and no path between them costs much less"
	}
	return "the backbone joins them, and no other path costs much less"
}

// explainUnplanned names the first hop that an agent chose for itself.
func explainUnplanned(m *model.Mesh, t *trace) string {
	for i, by := range t.by {
		child, tree := t.routers[i], model.Forest
		switch by {
		case api.ByShortcut:
			continue
		case api.ByBackbone:
			if tree = model.Backbone; child.Report.Backbone.Parent != t.routers[i+1].ID {
				child = t.routers[i+1]
			}
		}
		switch planned, actual, l := child.Planned(tree), child.Actual(tree), child.PlannedLink(tree); {
		case planned.Root == 0:
			return child.Name() + " has no plan yet, and chose its own parent"
		case planned.Parent != actual.Parent && planned.Parent != 0:
			return fmt.Sprintf("the plan gives %s the parent %s, but it is using %s until it can follow",
				child.Name(), m.NameOf(planned.Parent), m.NameOf(actual.Parent))
		case planned.Link != 0 && l != nil && l != t.links[i]:
			return fmt.Sprintf("the plan gives %s %s, but it is using another until it can follow", child.Name(), l.Name())
		}
	}
	return ""
}

// distinguish names a path by its gateway or, if that is the same, by the first router or link that the other lacks.
func distinguish(t, other *trace) string {
	if t.last() != other.last() {
		return "to gateway " + t.last().Name()
	}
	if i := slices.IndexFunc(t.routers, func(r *model.Router) bool { return !slices.Contains(other.routers, r) }); i >= 0 {
		return "through " + t.routers[i].Name()
	}
	i := max(0, slices.IndexFunc(t.links, func(l *model.Link) bool { return !slices.Contains(other.links, l) }))
	if t.links[i].Parallel() {
		return "over " + t.links[i].Name()
	}
	return fmt.Sprintf("straight from %s to %s", t.routers[i].Name(), t.routers[i+1].Name())
}

// obstacle says what keeps the plan from the cheapest path.
func (s *Snapshot) obstacle(best, taken *trace, goal *model.Router) string {
	m, last := s.mesh, best.last()
	for i, l := range best.links {
		switch r := best.routers[i+1]; {
		case r != goal && r.Drained():
			return r.Name() + " is drained"
		case goal != nil && r != goal && m.NeverRelays(r):
			return r.Name() + " is set never to relay"
		case goal == nil && r.AwaitsUplink():
			return "the uplink of " + r.Name() + " does not work, and its return would move the routers behind it"
		case goal == nil && r.Choices.PinnedTo != 0 && r.Choices.PinnedTo != last.ID:
			return r.Name() + " is pinned to " + m.NameOf(r.Choices.PinnedTo)
		case l.Faulty:
			return l.Name() + " has a fault"
		case l.Weak:
			return l.Name() + " is weak"
		}
	}
	objectives := objectives(m)
	switch {
	case s.notices.Has(journal.Plugins, m.Now):
		return "a plugin has failed, and the built-in planner stands in"
	case goal != nil:
		return "the backbone is one tree for all routers, planned " + aim(objectives.Backbone)
	case last == taken.last():
		return "the forest is planned " + aim(objectives.Forest) + ", and changes only for a clear gain"
	case last.Gateway.Held(m.Now):
		return last.Name() + " has only just come back, and is held"
	}
	return fmt.Sprintf("the forest is planned %s, and %s serves %s while %s serves %s",
		aim(objectives.Forest), last.Name(), describeLoad(m, last), taken.last().Name(), describeLoad(m, taken.last()))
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

func describeLoad(m *model.Mesh, gateway *model.Router) string {
	count, noun := 0, "routers"
	for _, r := range m.Routers {
		if r.Online && r.Report.Forest.Root == gateway.ID {
			count++
		}
	}
	if count == 1 {
		noun = "router"
	}
	if capacity := m.UplinkCapacity(gateway); capacity > 0 {
		return fmt.Sprintf("%d %s on %s Mbit/s", count, noun, model.Mbit(capacity))
	}
	return fmt.Sprint(count, " ", noun)
}

// cheapest is Dijkstra's algorithm, to the nearest router that will do. The trace is empty if there is none.
func cheapest(start *model.Router, isGoal func(*model.Router) bool) *trace {
	open, cameBy, t := &frontier{{at: start}}, map[*model.Router]*model.Link{}, &trace{}
	for open.Len() > 0 {
		s := heap.Pop(open).(step)
		if _, done := cameBy[s.at]; done {
			continue
		}
		if cameBy[s.at] = s.by; isGoal(s.at) {
			for t.routers = append(t.routers, s.at); t.last() != start; {
				l := cameBy[t.last()]
				t.routers, t.links = append(t.routers, l.Other(t.last())), append(t.links, l)
			}
			slices.Reverse(t.routers)
			slices.Reverse(t.links)
			break
		}
		for _, l := range s.at.Links {
			if l.Usable {
				heap.Push(open, step{l.Other(s.at), l, s.cost + l.Reported})
			}
		}
	}
	return t
}

type step struct {
	at   *model.Router
	by   *model.Link
	cost float64
}

// frontier breaks ties by id, so that the answer does not change from one question to the next.
type frontier []step

func (f frontier) Len() int      { return len(f) }
func (f frontier) Swap(i, j int) { f[i], f[j] = f[j], f[i] }
func (f frontier) Less(i, j int) bool {
	return f[i].cost < f[j].cost || f[i].cost == f[j].cost && f[i].by.ID < f[j].by.ID
}
func (f *frontier) Push(s any) { *f = append(*f, s.(step)) }
func (f *frontier) Pop() any {
	last := (*f)[len(*f)-1]
	*f = (*f)[:len(*f)-1]
	return last
}
