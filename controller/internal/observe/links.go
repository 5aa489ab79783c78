package observe

import (
	"math"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/planner"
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
	if changed && !isNew {
		o.cameOrWent(l, reporter, now)
	}
	return changed
}

func (o *Observer) cameOrWent(l *model.Link, reporter *model.Router, now time.Time) {
	if other := l.Other(reporter); !l.Usable && (other.Report.Portal || !o.routers.Of(other).reachesPortal) {
		o.ping(other, now) // only its own answer can keep it online
	}
	if l.WeakSpare() {
		return // these come and go all day
	}
	what := "is up"
	if !l.Usable {
		what, l.Lost = "is down", now
	}
	o.journal.Raise(journal.LinkCameOrWent, o.journal.RecordLink(now, l, what))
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
		case m.WeakCost(l.Cost / planner.Slack):
			if l.Weak = true; l.Planned() {
				o.journal.Raise(journal.LinkTurnedWeak, o.journal.RecordLink(now, l, "has become weak"))
			}
		}
	}
}
