package assign

import (
	"cmp"
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/wire"
)

// reviewNames leaves each name to one of the routers that have it.
func (a *Assigner) reviewNames(now time.Time) {
	m := a.mesh
	if r := m.Router(a.namesake); a.namesake != 0 && (r == nil || r.Assignment.Naming.Repeated == "" || r.Report.Name != r.Assignment.Naming.Name) {
		a.journal.Notices.Set(journal.Namesake)
		a.namesake = 0
	}
	holders := make(map[string]*model.Router, len(m.Routers))
	var namesakes []*model.Router
	for _, r := range m.Routers {
		switch holder := holders[r.Report.Name]; {
		case !r.HasReported():
		case holder == nil:
			holders[r.Report.Name] = r
		case compareRights(r, holder) < 0:
			holders[r.Report.Name], namesakes = r, append(namesakes, holder)
		default:
			namesakes = append(namesakes, r)
		}
	}
	for _, r := range namesakes {
		if !r.Can(wire.AbleToBeAssigned) {
			continue // it would not learn its name, so the clash is left to the operator
		}
		was, own := r.Name(), r.Report.OwnNameOrName()
		name := model.Distinguished(own, r.ID, func(name string) bool { return holders[name] != nil })
		m.Rename(r, wire.Naming{Name: name, Repeated: own}, now)
		holders[name] = r
		text := a.record(r, now, "another router has the name %s, so node %s is called %s", was, r.ID, r.Name())
		if len(r.Report.Assignment.LANs) == 0 { // it is not from an image, so the name may be a slip
			a.namesake = r.ID
			a.journal.Notices.Set(journal.Namesake)
			a.journal.Notices.Post(journal.Namesake, text+"; `copse node rename` changes that", now)
		}
	}
}

// compareRights puts first the router that keeps a name: an admitted one, then the last to be given it, then the first to be seen.
func compareRights(a, b *model.Router) int {
	given := func(r *model.Router) wire.Date {
		if naming := r.Assignment.Naming; naming.Name == r.Report.Name {
			return naming.At
		}
		return 0
	}
	// A store that is new has seen them all at once, but then the one in service has been given networks.
	newcomer := func(r *model.Router) bool { return r.Assignment.Revised == 0 && len(r.Report.Assignment.LANs) > 0 }
	return cmp.Or(falseFirst(!a.Admitted(), !b.Admitted()), cmp.Compare(given(b), given(a)), falseFirst(newcomer(a), newcomer(b)),
		falseFirst(a.FirstSeen.IsZero(), b.FirstSeen.IsZero()), a.FirstSeen.Compare(b.FirstSeen), a.FirstHeard.Compare(b.FirstHeard), cmp.Compare(a.ID, b.ID))
}

func falseFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case b:
		return -1
	}
	return 1
}
