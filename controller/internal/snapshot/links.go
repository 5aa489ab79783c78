package snapshot

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// Links lists every link once, the worst first; or those of the given routers, unless they are nil.
func (s *Snapshot) Links(of []api.NodeID) []api.LinkSummary {
	m, links := s.mesh, []api.LinkSummary{}
	wanted := func(a, b wire.NodeID) bool {
		return of == nil || slices.Contains(of, apiID(m, a)) || slices.Contains(of, apiID(m, b))
	}
	for _, l := range m.Links {
		reported := current(l.A) != nil || current(l.B) != nil
		if (reported || l.Broken(m.Now)) && wanted(l.A.Router.ID, l.B.Router.ID) {
			links = append(links, summarise(m, l, slices.MinFunc(l.Routers(), model.Compare)))
		}
	}
	for _, r := range m.Routers {
		for i := range r.Report.Links {
			if view := &r.Report.Links[i]; r.Online && view.Neighbour != r.ID && r.LinkViewed(view) == nil && wanted(r.ID, view.Neighbour) {
				summary := api.LinkSummary{From: end(m, r.ID, view.Interface), To: end(m, view.Neighbour, ""), State: api.LinkUnconfirmed}
				takeWorse(&summary, describeView(m, r, view))
				links = append(links, summary)
			}
		}
	}
	slices.SortFunc(links, func(a, b api.LinkSummary) int {
		if worse := cmp.Or(severity(&b)-severity(&a), cmp.Compare(b.Cost, a.Cost), cmp.Compare(model.ValueOr(b.Loss, 0), model.ValueOr(a.Loss, 0))); worse != 0 {
			return worse
		}
		return cmp.Or(model.CompareNames(a.From.Name, b.From.Name), model.CompareNames(a.To.Name, b.To.Name),
			cmp.Compare(a.From.ID, b.From.ID), cmp.Compare(a.To.ID, b.To.ID), cmp.Compare(a.From.Interface, b.From.Interface), cmp.Compare(a.ID, b.ID))
	})
	return links
}

// brokenLinks has the latest first.
func brokenLinks(m *model.Mesh) []api.LinkSummary {
	broken := []api.LinkSummary{}
	for _, l := range m.Links {
		if !l.Broken(m.Now) {
			continue
		}
		if s := summarise(m, l, slices.MinFunc(l.Routers(), model.Compare)); s.State == api.LinkDown {
			broken = append(broken, s)
		}
	}
	slices.SortFunc(broken, func(a, b api.LinkSummary) int {
		return cmp.Or(b.DownSince.Compare(a.DownSince), cmp.Compare(a.ID, b.ID))
	})
	return broken
}

func severity(l *api.LinkSummary) int {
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

// current is nil if the router does not report the link, or is offline and its report old.
func current(e model.End) *wire.Link {
	if !e.Router.Online {
		return nil
	}
	return e.View
}

// summarise joins the two ends' views of a link, as seen from one of them.
func summarise(m *model.Mesh, l *model.Link, from *model.Router) api.LinkSummary {
	near, far := *l.End(from), *l.End(l.Other(from))
	s := api.LinkSummary{ID: api.LinkID(l.Label), From: end(m, from.ID, near.Interface), To: end(m, far.Router.ID, far.Interface), State: api.LinkUnconfirmed}
	switch mine, theirs := current(near), current(far); {
	case mine == nil && theirs == nil:
		s.State = api.LinkDown
	case mine != nil && theirs != nil && l.Usable:
		s.State, s.Backbone, s.Forest = api.LinkUp, l.Carries(model.Backbone), l.Carries(model.Forest)
	}
	if view := current(far); view != nil {
		theirs := describeView(m, far.Router, view)
		if t := theirs.Traffic; t != nil {
			t.In, t.Out = t.Out, t.In
		}
		takeWorse(&s, theirs)
	}
	if view := current(near); view != nil {
		takeWorse(&s, describeView(m, from, view))
	}
	if s.State == api.LinkDown && !l.Lost.IsZero() {
		s.DownSince = l.Lost.UTC().Truncate(time.Second)
	}
	return s
}

func end(m *model.Mesh, id wire.NodeID, name string) api.LinkEnd {
	e := api.LinkEnd{ID: apiID(m, id), Interface: name}
	if e.Name = string(e.ID); m.Router(id) != nil {
		e.Name = cmp.Or(m.Router(id).Report.Name, e.Name)
	}
	return e
}

func describeView(m *model.Mesh, r *model.Router, view *wire.Link) api.Link {
	d := api.Link{
		Neighbour: apiID(m, view.Neighbour), Interface: view.Interface, Cost: view.Cost, Capacity: view.Capacity,
		Fault: string(view.Fault), Traffic: traffic(r, view.Traffic),
	}
	if l := r.LinkViewed(view); l != nil {
		d.ID, d.Usable = api.LinkID(l.Label), r.Online && l.Usable
	}
	if q := view.Quality; q != nil {
		d.Loss, d.Signal, d.BitRate = new(q.Loss), int(q.Signal), q.BitRate
		d.RoundTrip = math.Round(float64(q.RoundTrip)/float64(time.Microsecond)) / 1000
	}
	return d
}

// takeWorse adds one end's view to a summary.
func takeWorse(s *api.LinkSummary, view api.Link) {
	s.Cost, s.RoundTrip = max(s.Cost, view.Cost), max(s.RoundTrip, view.RoundTrip)
	s.Signal, s.BitRate, s.Capacity = least(s.Signal, view.Signal), least(s.BitRate, view.BitRate), least(s.Capacity, view.Capacity)
	if view.Loss != nil {
		s.Loss = new(max(model.ValueOr(s.Loss, 0), *view.Loss))
	}
	if t := view.Traffic; t != nil {
		was := model.ValueOr(s.Traffic, api.Traffic{})
		s.Traffic = &api.Traffic{In: max(was.In, t.In), Out: max(was.Out, t.Out)}
	}
	if view.Fault != "" && !slices.Contains(s.Faults, view.Fault) {
		s.Faults = append(s.Faults, view.Fault)
	}
	if view.Fault == string(wire.FaultNoUnicast) {
		s.State = api.LinkDown
	}
}

// least takes two figures, of which zero is unknown.
func least[T int | float64](a, b T) T { return min(cmp.Or(a, b), cmp.Or(b, a)) }
