package observe

import (
	"cmp"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
)

// sighting is when an unreported router was first and last heard. It is kept
// for a while after that, so that one that comes and goes delays only one search.
type sighting struct{ first, last time.Time }

func (o *Observer) findUnreported(now time.Time) {
	m := o.mesh
	var heard []model.Unreported
	for _, r := range m.Routers {
		if !r.Online {
			continue
		}
		for i := range r.Report.Links {
			view := &r.Report.Links[i]
			id := view.Neighbour
			if m.Router(id) != nil {
				continue
			}
			s, known := o.unreported[id]
			if !known {
				matters := id == r.Report.Forest.Parent || view.Fault == "" && !m.WeakCost(view.Cost)
				if s.first = now; !matters || len(o.unreported) >= m.Settings.MaxNodes {
					continue
				}
			}
			o.unreported[id] = sighting{s.first, now}
			heard = append(heard, model.Unreported{ID: id, HeardBy: r.ID, Since: s.first})
		}
	}
	slices.SortStableFunc(heard, func(a, b model.Unreported) int { return cmp.Compare(a.ID, b.ID) })
	m.Unreported = slices.CompactFunc(heard, func(a, b model.Unreported) bool { return a.ID == b.ID })
	for id, s := range o.unreported {
		if m.Router(id) != nil || now.Sub(s.last) > journal.NoticeTime {
			delete(o.unreported, id)
		}
	}
}
