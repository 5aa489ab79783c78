package mesh

import (
	"cmp"
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// downFor is how long a good link stays on the list after it was lost.
const downFor = time.Hour

// Links lists every link once, the worst first.
func (m *Mesh) Links(now time.Time) []api.LinkSummary {
	links := []api.LinkSummary{}
	for _, n := range m.all() {
		if !n.Online {
			continue
		}
		done := map[wire.NodeID]bool{n.ID: true}
		for _, l := range n.Report.Links {
			other := m.nodes[l.Neighbour]
			if !done[l.Neighbour] && (other == nil || len(other.viewsOf(n.ID)) == 0 || before(n, other)) {
				links = append(links, m.linksBetween(n, l.Neighbour)...)
			}
			done[l.Neighbour] = true
		}
	}
	m.eachLink(func(l *link) {
		a, b := l.a, l.b
		if before(b, a) {
			a, b = b, a
		}
		silent := len(a.viewsOf(b.ID))+len(b.viewsOf(a.ID)) == 0
		if silent && !l.usable && l.presence.everWas && now.Sub(l.presence.since) < downFor {
			links = append(links, api.LinkSummary{From: m.end(a.ID), To: m.end(b.ID), State: api.LinkDown})
		}
	})
	slices.SortStableFunc(links, func(a, b api.LinkSummary) int {
		return cmp.Or(cmp.Compare(severity(b), severity(a)), cmp.Compare(b.Cost, a.Cost), cmp.Compare(valueOr(b.Loss, 0), valueOr(a.Loss, 0)),
			compareNames(a.From.Name, b.From.Name), compareNames(a.To.Name, b.To.Name), cmp.Compare(a.From.ID+a.To.ID, b.From.ID+b.To.ID))
	})
	return links
}

func before(a, b *node) bool {
	return cmp.Or(compareNames(a.Report.Name, b.Report.Name), cmp.Compare(a.ID, b.ID)) < 0
}

func severity(l api.LinkSummary) int {
	switch {
	case l.State == api.LinkDown:
		return 3
	case len(l.Faults) > 0:
		return 2
	case l.State == api.LinkUnconfirmed:
		return 1
	}
	return 0
}

// viewsOf returns what an online router reports of its links to a neighbour, the one that it would use first.
func (n *node) viewsOf(neighbour wire.NodeID) (views []wire.Link) {
	if n == nil || !n.Online {
		return nil
	}
	for _, l := range n.Report.Links {
		if l.Neighbour == neighbour {
			views = append(views, l)
		}
	}
	rank := func(l wire.Link) float64 {
		if l.Fault == wire.FaultNoUnicast {
			return unlimited
		}
		return l.Cost
	}
	slices.SortStableFunc(views, func(a, b wire.Link) int { return cmp.Compare(rank(a), rank(b)) })
	return views
}

// linksBetween joins the two ends' views of each link that a router has to a neighbour, the best first.
// Reports do not say which interface faces which, so parallel links are matched by their order of cost.
func (m *Mesh) linksBetween(n *node, neighbour wire.NodeID) (links []api.LinkSummary) {
	other := m.nodes[neighbour]
	mine, theirs := n.viewsOf(neighbour), other.viewsOf(n.ID)
	for i := range max(len(mine), len(theirs)) {
		s := api.LinkSummary{From: m.end(n.ID), To: m.end(neighbour), State: api.LinkUnconfirmed}
		if i < len(theirs) {
			view := m.describeLink(other, theirs[i])
			if t := view.Traffic; t != nil {
				t.In, t.Out = t.Out, t.In
			}
			s.To.Interface = view.Interface
			takeWorse(&s, view)
		}
		if i < len(mine) {
			s.From.Interface = mine[i].Interface
			takeWorse(&s, m.describeLink(n, mine[i]))
		}
		if i < min(len(mine), len(theirs)) && n.linkedTo(neighbour) {
			s.State = api.LinkUp
		}
		if slices.Contains(s.Faults, string(wire.FaultNoUnicast)) {
			s.State = api.LinkDown
		}
		if i == 0 && s.State == api.LinkUp {
			s.Backbone = n.Report.Backbone.Parent == neighbour || other.Report.Backbone.Parent == n.ID
			s.Forest = n.Report.Forest.Parent == neighbour || other.Report.Forest.Parent == n.ID
		}
		links = append(links, s)
	}
	return links
}

func (m *Mesh) end(id wire.NodeID) api.LinkEnd {
	end := api.LinkEnd{ID: m.apiID(id), Name: id.String()}
	if n := m.nodes[id]; n != nil {
		end.Name = cmp.Or(n.Report.Name, end.Name)
	}
	return end
}

// takeWorse adds one end's view to a summary.
func takeWorse(s *api.LinkSummary, view api.Link) {
	s.Cost, s.RoundTrip = max(s.Cost, view.Cost), max(s.RoundTrip, view.RoundTrip)
	s.Signal, s.BitRate, s.Capacity = least(s.Signal, view.Signal), least(s.BitRate, view.BitRate), least(s.Capacity, view.Capacity)
	if view.Loss != nil {
		s.Loss = new(max(valueOr(s.Loss, 0), *view.Loss))
	}
	if t := view.Traffic; t != nil {
		was := valueOr(s.Traffic, api.Traffic{})
		s.Traffic = &api.Traffic{In: max(was.In, t.In), Out: max(was.Out, t.Out)}
	}
	if view.Fault != "" && !slices.Contains(s.Faults, view.Fault) {
		s.Faults = append(s.Faults, view.Fault)
	}
}

// least takes two figures, of which zero is unknown.
func least[T int | float64](a, b T) T { return min(cmp.Or(a, b), cmp.Or(b, a)) }
