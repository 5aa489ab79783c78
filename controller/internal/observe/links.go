package observe

import (
	"math"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/wire"
)

// costMemory is the time over which the cost of a mature link is averaged.
const costMemory = 30 * time.Second

// Relink brings a router's links into line with its report and its standing, and returns whether any came or went.
func (o *Observer) Relink(r *model.Router, now time.Time) (changed bool) {
	neighbours := make([]*model.Router, 0, len(r.Report.Links))
	add := func(other *model.Router) {
		if other != nil && other != r && !slices.Contains(neighbours, other) {
			neighbours = append(neighbours, other)
		}
	}
	for i := range r.Report.Links {
		add(o.mesh.Router(r.Report.Links[i].Neighbour))
	}
	for _, l := range r.Links {
		add(l.Other(r))
	}
	for _, other := range neighbours {
		changed = pairViews(o.mesh, r, other) || changed
	}
	for _, l := range r.Links {
		changed = o.refresh(l, r, now) || changed
	}
	if len(r.Links) > 2*wire.MaxLinks {
		for _, l := range slices.Clone(r.Links) {
			if !l.Usable {
				o.mesh.RemoveLink(l)
			}
		}
	}
	return changed
}

func works(view *wire.Link) bool { return view != nil && view.Fault != wire.FaultNoUnicast }

// refresh judges a link by its two views, and returns whether it came or went.
func (o *Observer) refresh(l *model.Link, reporter *model.Router, now time.Time) (changed bool) {
	a, b, isNew := l.A, l.B, l.Since.IsZero()
	// An observing agent forwards nothing for those that build trees.
	usable := works(a.View) && works(b.View) && a.Router.Admitted() && b.Router.Admitted() && a.Router.Report.Observing == b.Router.Report.Observing
	changed, l.Usable = l.Usable != usable, usable
	if usable {
		faulty := a.View.Fault != "" || b.View.Fault != ""
		l.Reported = max(a.View.Cost, b.View.Cost)
		if changed || faulty != l.Faulty {
			l.Cost, l.Faulty, l.Since = l.Reported, faulty, now // a fault is not noise
		}
		o.hearCapacity(l, now)
		if isNew {
			l.Weak = o.mesh.WeakCost(l.Cost)
		}
	}
	if changed && (!isNew || !l.Lost.IsZero()) {
		o.cameOrWent(l, reporter, now)
	}
	return changed
}

func (o *Observer) cameOrWent(l *model.Link, reporter *model.Router, now time.Time) {
	if other := l.Other(reporter); !l.Usable && (other.Report.Portal || !o.routers.Of(other).reachesPortal) {
		o.ping(other, now) // only its own answer can keep it online
	}
	// Weak spares come and go all day. But a link that was said to be down is said to be up, whatever it has become.
	spare := l.WeakSpare()
	if spare && l.Lost.IsZero() {
		return
	}
	what := "is up"
	if l.Lost = (time.Time{}); !l.Usable {
		what, l.Lost = "is down", now
	}
	o.storeBrokenLinks(l.A.Router)
	if text := o.journal.RecordLink(now, l, what); !spare {
		o.journal.Raise(journal.LinkCameOrWent, text)
	}
}

// storeBrokenLinks keeps each link in the record of the router at its end A.
func (o *Observer) storeBrokenLinks(r *model.Router) {
	r.BrokenLinks = nil
	for _, l := range r.Links {
		if l.A.Router == r && !l.Lost.IsZero() {
			r.BrokenLinks = append(r.BrokenLinks, store.BrokenLink{
				Neighbour: l.B.Router.ID, Interfaces: [2]string{l.A.Interface, l.B.Interface}, IDs: [2]wire.LinkID{l.A.ID, l.B.ID}, Lost: l.Lost.UTC(),
			})
		}
	}
	o.mesh.Touch(r.ID)
}

// recallBrokenLinks enters the links that the stored reports no longer show.
func (o *Observer) recallBrokenLinks(now time.Time) {
	for _, r := range o.mesh.Routers {
		for _, b := range r.BrokenLinks {
			other := o.mesh.Router(b.Neighbour)
			if other == nil || other == r || r.Online && other.Online && now.Sub(b.Lost) >= model.BrokenMemory {
				continue
			}
			l := o.mesh.AddLink(model.End{Router: r, Interface: b.Interfaces[0], ID: b.IDs[0]}, model.End{Router: other, Interface: b.Interfaces[1], ID: b.IDs[1]})
			l.Lost = b.Lost
		}
	}
}

func (o *Observer) smoothCosts(now time.Time) {
	m := o.mesh
	elapsed := max(now.Sub(m.Now).Seconds(), 0)
	for _, l := range m.Links {
		if !l.Usable {
			continue
		}
		if l.Cost != l.Reported {
			// A young link is believed sooner: its first costs were guesses.
			memory := min(costMemory, now.Sub(l.Since)/4+time.Millisecond).Seconds()
			l.Cost = l.Reported + (l.Cost-l.Reported)*math.Exp(-elapsed/memory)
		}
		switch {
		case l.Weak:
			l.Weak = m.WeakCost(l.Cost * planner.Slack)
			if s := o.strains.Get(l); !l.Weak && s != nil && s.toldWeak {
				s.toldWeak = false
				o.journal.RecordLink(now, l, "is no longer weak")
			}
		case m.WeakCost(l.Cost / planner.Slack):
			if l.Weak = true; l.Planned() {
				o.strains.Of(l).toldWeak = true
				o.journal.Raise(journal.LinkTurnedWeak, o.journal.RecordLink(now, l, "has become weak"))
			}
		}
	}
}
