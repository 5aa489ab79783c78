// Package assign gives each router networks and a name that no other has. It does no I/O, and is told the time.
//
// The store is not the only record: each router keeps its assignment and reports it, and the later copy holds. So a store
// that is old or empty learns from the routers. What it gave out meanwhile may clash with what they bring, and one pass
// over all claims, strongest first, ends every clash.
package assign

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// patience is the longest that a newcomer waits for the reports of routers that may hold networks.
const patience = 10 * time.Second

// Assigner belongs to the goroutine that owns its mesh.
type Assigner struct {
	mesh    *model.Mesh
	journal *journal.Journal
	routers model.Private[*model.Router, delivery]
	// reviewed is false while something that the last review went by has changed.
	// Waiting means that it left a newcomer without networks for now.
	reviewed, waiting bool
	size, ranges      int
	// newest is the latest date of an admitted router's network.
	newest wire.Date
	guests wire.GuestNetworks
	// namesake is the router whose new name is a problem, until that is changed or the notice ends.
	namesake wire.NodeID
}

// delivery is how a router's assignment stands between the store and its present connection.
type delivery struct {
	// event is the one that tells of the last change. The change is sent only when the store has that.
	event  uint64
	sent   wire.Assignment
	guests *wire.GuestNetworks
}

// New resumes from the assignments that were stored.
func New(m *model.Mesh, j *journal.Journal) *Assigner { return &Assigner{mesh: m, journal: j} }

// Review asks for one, as after an order.
func (a *Assigner) Review() { a.reviewed = false }

// Connected starts a router's connection afresh.
func (a *Assigner) Connected(r *model.Router) {
	d := a.routers.Of(r)
	d.sent, d.guests, a.reviewed = wire.Assignment{}, nil, false
}

// Named returns a copy of a report with the name that the router has here, which its agent may not know yet, or be too old to.
func Named(r *model.Router, report *wire.Report) *wire.Report {
	named, naming := *report, r.Assignment.Naming
	if report.Assignment.Naming.At > naming.At {
		naming = report.Assignment.Naming
	}
	model.NameReport(&named, naming)
	return &named
}

// Reporting takes a report that is about to replace the router's last, and learns what the store lacks.
func (a *Assigner) Reporting(r *model.Router, report *wire.Report, now time.Time) {
	old, brought := &r.Report, report.Assignment
	if old.Name != report.Name || old.Abilities != report.Abilities || !old.Assignment.Equal(brought) ||
		!slices.Equal(old.Prefixes, report.Prefixes) || !slices.Equal(old.Networks, report.Networks) {
		a.reviewed = false
	}
	if brought.Naming.At > r.Assignment.Naming.At {
		r.Assignment.Naming, a.reviewed = brought.Naming, false
	}
	if brought.Revised <= r.Assignment.Revised {
		return
	}
	r.Assignment.LANs, r.Assignment.Revised, a.reviewed = brought.LANs, brought.Revised, false
	if a.forgottenSince(r.ID, brought.Revised) {
		// It gave its networks up, so it has them again only if nobody else does.
		lans := wire.FitLANs(brought.LANs, brought.LANs)
		for _, lan := range lans {
			for i := range lan.Networks {
				lan.Networks[i].Since = a.date(now)
			}
		}
		r.Assignment.LANs, r.Assignment.Revised = lans, model.DateAfter(brought.Revised, now)
	}
}

func (a *Assigner) forgottenSince(id wire.NodeID, at wire.Date) bool {
	return slices.ContainsFunc(a.mesh.Meta.Manifest.Verdicts, func(v wire.Verdict) bool {
		return v.Node == id && v.Ruling == wire.Forgotten && int64(v.Serial) >= time.UnixMicro(int64(at)).Unix()
	})
}

// date puts a new claim after all that are known, even if the clock is slow.
func (a *Assigner) date(now time.Time) wire.Date {
	a.newest = model.DateAfter(a.newest, now)
	return a.newest
}

// Advance ends any clash, and gives routers what they lack.
func (a *Assigner) Advance(now time.Time) {
	m := a.mesh
	if a.reviewed && !a.waiting && a.size == len(m.Routers) && a.ranges == len(m.Ranges) {
		return
	}
	a.reviewed, a.waiting, a.size, a.ranges = true, false, len(m.Routers), len(m.Ranges)
	a.reviewNames(now)
	a.reviewNetworks(now)
	a.listGuests()
}

func (a *Assigner) record(r *model.Router, now time.Time, format string, args ...any) string {
	text := a.journal.Record(now, api.EventNode, []*model.Router{r}, format, args...)
	a.routers.Of(r).event = a.journal.Events.Last()
	a.mesh.Touch(r.ID)
	return text
}

func (a *Assigner) listGuests() {
	guests := wire.GuestNetworks{}
	for _, r := range a.mesh.Routers {
		for _, lan := range slices.Concat(wire.FitLANs(r.Assignment.LANs, r.WantedLANs()), r.Report.Assignment.LANs) {
			for _, n := range lan.Networks {
				if lan.Guest {
					guests = append(guests, n.Prefix)
				}
			}
		}
	}
	slices.SortFunc(guests, comparePrefixes)
	guests = slices.Compact(guests)
	a.guests = guests[:min(len(guests), wire.MaxGuestNetworks)]
}

// TakeAssignment returns the one that a connected router is owed, if any, and counts it as sent. Stored is the last event in the store.
func (a *Assigner) TakeAssignment(r *model.Router, stored uint64) *wire.Assignment {
	d, has, owed := a.routers.Of(r), r.Report.Assignment, r.Assignment
	if !a.reviewed || d.event > stored || !r.Can(wire.AbleToBeAssigned) || has.Revised >= owed.Revised && has.Naming.At >= owed.Naming.At || d.sent.Equal(owed) {
		return nil
	}
	d.sent = owed
	return &owed
}

// TakeGuests returns the guests' networks if a connected router must fence them off, and may lack some.
// Guests' own routers keep them from all private addresses, so only one with others needs the list.
func (a *Assigner) TakeGuests(r *model.Router) *wire.GuestNetworks {
	d := a.routers.Of(r)
	if !r.Report.Exposed || !a.reviewed || d.guests != nil && slices.Equal(*d.guests, a.guests) {
		return nil
	}
	// A store that is old or empty knows too few until the routers have reported.
	if fenced := int(r.Report.Fenced); fenced+len(a.guests) == 0 || fenced > len(a.guests) && a.mesh.Now.Sub(r.FirstHeard) < patience {
		return nil
	}
	d.guests = new(a.guests)
	return d.guests
}
