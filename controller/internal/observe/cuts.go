package observe

import (
	"fmt"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/wire"
)

// together is how far apart in time the losses that one failure causes may be noticed.
const together = 10 * time.Second

// Cut is the routers that one failure took from the controller's sight.
//
// Nobody beyond a failure can report it. So their last reports still join them to each other, and still
// show the links to the rest of the mesh, which the rest has given up. The failure is at those links.
type Cut struct {
	// Routers are in order of name.
	Routers []*model.Router
	Edges   []Edge
	// Failed is the router to blame, or nil if the evidence singles none out.
	Failed *model.Router
}

// Edge is a link that led from a router outside a cut to one inside.
type Edge struct {
	Outside, Inside *model.Router
	// View is the inside router's. Link is nil if the controller has not seen the link work.
	View *wire.Link
	Link *model.Link
}

func away(r *model.Router) bool { return !r.Online && r.Admitted() && r.HasReported() }

// Cuts puts each router that is away in one. It only reads the mesh.
func Cuts(m *model.Mesh) (cuts []Cut) {
	type port struct {
		router *model.Router
		name   string
	}
	seen, byPort := m.NoneSeen(), map[port]int{}
	for _, r := range m.Routers {
		if !away(r) {
			seen.Add(r) // a link may have become usable since the last advance
		}
	}
	for _, r := range m.Routers {
		if seen.Has(r) {
			continue
		}
		c := Cut{Routers: r.Flood(seen)}
		c.Edges = edgesOf(m, c.Routers)
		// A radio that fails drops neighbours that need not hear each other.
		if outside := c.outside(); len(outside) == 1 && c.Edges[0].Link != nil {
			at := port{outside[0], c.Edges[0].Link.End(outside[0]).Interface}
			if i, found := byPort[at]; found && c.Since().Sub(cuts[i].Since()).Abs() <= together {
				cuts[i].Routers, cuts[i].Edges = append(cuts[i].Routers, c.Routers...), append(cuts[i].Edges, c.Edges...)
				continue
			}
			byPort[at] = len(cuts)
		}
		cuts = append(cuts, c)
	}
	for i := range cuts {
		slices.SortFunc(cuts[i].Routers, model.Compare)
		cuts[i].Failed = cuts[i].culprit()
	}
	return cuts
}

// edgesOf leaves out weak spares if there are others, as those come and go by themselves.
func edgesOf(m *model.Mesh, routers []*model.Router) []Edge {
	inside := make(map[*model.Router]bool, len(routers))
	for _, r := range routers {
		inside[r] = true
	}
	var firm, faint []Edge
	for _, r := range routers {
		for i := range r.Report.Links {
			view := &r.Report.Links[i]
			other := m.Router(view.Neighbour)
			if other == nil || inside[other] || !works(view) {
				continue
			}
			e := Edge{Outside: other, Inside: r, View: view, Link: r.LinkViewed(view)}
			if m.WeakCost(view.Cost) && view.Neighbour != r.Report.Backbone.Parent && view.Neighbour != r.Report.Forest.Parent {
				faint = append(faint, e)
			} else {
				firm = append(firm, e)
			}
		}
	}
	if len(firm) == 0 {
		return faint
	}
	return firm
}

func distinct(routers []*model.Router) []*model.Router {
	slices.SortFunc(routers, model.Compare)
	return slices.Compact(routers)
}

func (c *Cut) outside() (routers []*model.Router) {
	for _, e := range c.Edges {
		routers = append(routers, e.Outside)
	}
	return distinct(routers)
}

// rim lists the routers that had a link to the outside, or that lead to the controller themselves.
func (c *Cut) rim() (routers []*model.Router) {
	for _, e := range c.Edges {
		routers = append(routers, e.Inside)
	}
	for _, r := range c.Routers {
		if r.Report.Portal {
			routers = append(routers, r)
		}
	}
	return distinct(routers)
}

// culprit is the one router through which all ways in led, if it has lost two witnesses. With one, a link is as likely.
func (c *Cut) culprit() *model.Router {
	rim := c.rim()
	if len(rim) != 1 {
		return nil
	}
	witnesses := len(slices.DeleteFunc(c.outside(), func(r *model.Router) bool { return !r.Admitted() }))
	if rim[0].Report.Portal {
		witnesses++
	}
	if witnesses < 2 {
		return nil
	}
	return rim[0]
}

// Since is when the last of the routers was seen.
func (c *Cut) Since() time.Time {
	return slices.MaxFunc(c.Routers, func(a, b *model.Router) int { return a.LastSeen.Compare(b.LastSeen) }).LastSeen
}

// Borders reports whether one of the cut's links led to a router for which the test holds.
func (c *Cut) Borders(test func(*model.Router) bool) bool {
	return slices.ContainsFunc(c.Edges, func(e Edge) bool { return test(e.Outside) })
}

// About lists the routers, those at the failure first.
func (c *Cut) About() []*model.Router {
	rim := c.rim()
	return append(rim, slices.DeleteFunc(slices.Clone(c.Routers), func(r *model.Router) bool { return slices.Contains(rim, r) })...)
}

// String says what has failed, and no more than the evidence shows.
func (c *Cut) String() string {
	rim, outside := c.rim(), c.outside()
	barred := len(outside) > 0 && !slices.ContainsFunc(outside, (*model.Router).Admitted)
	switch lost := model.Names(c.Routers) + model.Verb(c.Routers, " is", " are") + " out of reach"; {
	case barred:
		return fmt.Sprintf("%s behind %s, which the mesh does not admit", lost, model.Names(outside))
	case c.Failed != nil && len(c.Routers) > 1:
		rest := slices.DeleteFunc(slices.Clone(c.Routers), func(r *model.Router) bool { return r == c.Failed })
		return fmt.Sprintf("%s is offline, and %s %s out of reach behind it", c.Failed.Name(), model.Names(rest), model.Verb(rest, "is", "are"))
	case len(c.Routers) == 1 && (c.Failed != nil || len(c.Edges) == 0):
		return c.Routers[0].Name() + " is offline"
	case len(c.Routers) == 1:
		return fmt.Sprintf("%s is offline, or %s", c.Routers[0].Name(), c.linksDown())
	case len(rim) == 0:
		return lost + ", and no report says where the way to them broke"
	case len(c.Edges) == 0:
		return fmt.Sprintf("%s: the controller has lost %s %s", lost, model.Verb(rim, "the portal", "the portals"), model.Names(rim))
	default:
		return fmt.Sprintf("%s: %s, or %s %s failed", lost, c.linksDown(), model.Names(rim), model.Verb(rim, "has", "have"))
	}
}

func (c *Cut) linksDown() string {
	if e := c.Edges[0]; len(c.Edges) == 1 && e.Link != nil {
		return e.Link.Name() + " is down"
	}
	var pairs, ports []string
	for _, e := range c.Edges {
		a, b := e.Outside.Name(), e.Inside.Name()
		pairs = append(pairs, "between "+min(a, b)+" and "+max(a, b))
		if e.Link != nil {
			ports = append(ports, fmt.Sprintf("%s (%s)", a, printable.String(e.Link.End(e.Outside).Interface)))
		}
	}
	slices.Sort(pairs)
	switch pairs = slices.Compact(pairs); {
	case len(c.Edges) == 1:
		return "the link " + pairs[0] + " is down"
	case len(ports) == len(c.Edges) && len(slices.Compact(ports)) == 1:
		return "the links to them from " + ports[0] + " are down"
	}
	return "the links " + model.Join(pairs) + " are down"
}

// markCuts says which routers are out of reach, and tells of those that have just gone.
func (o *Observer) markCuts(went map[*model.Router]bool, now time.Time) {
	tell := func(about []*model.Router, text string) {
		o.journal.Raise(journal.RouterCameOrWent, o.journal.Record(now, api.EventNode, about, "%s", text))
	}
	for _, r := range o.mesh.Routers {
		r.OutOfReach, r.Failed = false, false
	}
	for _, c := range Cuts(o.mesh) {
		news := false
		for _, r := range c.Routers {
			r.OutOfReach, r.Failed = r != c.Failed && len(c.Routers) > 1, r == c.Failed
			if len(c.Routers) > 1 && went[r] {
				news, went[r] = true, false
			}
		}
		if news {
			tell(c.About(), c.String())
		}
	}
	if len(went) == 0 {
		return
	}
	if alone := slices.DeleteFunc(slices.Clone(o.mesh.Routers), func(r *model.Router) bool { return !went[r] }); len(alone) > 0 {
		tell(alone, model.Names(alone)+" went offline")
	}
}
