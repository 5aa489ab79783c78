package dispatch

import (
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/wire"
)

// connection is what a router's present connection has been sent.
type connection struct {
	share *wire.Plan
	names wire.Names
	// namesChecked is one more than the count of renamings when names was last up to date. It is zero after a report.
	namesChecked int
}

// Connected starts a router's connection afresh. A stale share is dropped, as the agent has chosen its own parents since.
func (d *Dispatcher) Connected(r *model.Router, stale bool) {
	if *d.connections.Of(r) = (connection{}); stale {
		d.replaceShare(r, nil)
	}
}

// Reporting takes a report that is about to replace the router's last.
func (d *Dispatcher) Reporting(r *model.Router, report *wire.Report) {
	if tried := report.Tried; tried.Series == d.mesh.Meta.Series && tried.Number < maxPlanNumber {
		d.issued = max(d.issued, tried.Number) // the store may be an old backup
	}
	if d.connections.Of(r).namesChecked = 0; r.Report.Name != report.Name {
		d.mesh.Renamings++
	}
}

// TakeShare returns the share that a connected router is owed, if any, and counts it as sent. It holds back one with a flaw.
func (d *Dispatcher) TakeShare(r *model.Router) *wire.Plan {
	c := d.connections.Of(r)
	if r.Share == nil || r.Share == c.share || r.Report.Observing || d.mesh.Flaw(r) != "" {
		return nil
	}
	plan := *r.Share
	plan.Revoked, c.share = d.mesh.Revoked, r.Share
	return &plan
}

// TakeNames returns the names of a router's neighbours and roots, if its
// connection lacks any of them. A neighbour that comes and goes costs one message.
func (d *Dispatcher) TakeNames(r *model.Router) *wire.Names {
	c := d.connections.Of(r)
	if !r.Can(wire.AbleToName) || c.namesChecked == d.mesh.Renamings+1 {
		return nil
	}
	c.namesChecked = d.mesh.Renamings + 1
	names, news := wire.Names{}, false
	add := func(id wire.NodeID) {
		if other := d.mesh.Router(id); other != nil && other != r && other.HasReported() && names.Of(id) == "" {
			names, news = append(names, wire.Name{ID: id, Name: other.Report.Name}), news || c.names.Of(id) != other.Report.Name
		}
	}
	add(r.Report.Backbone.Root)
	add(r.Report.Forest.Root)
	for _, l := range r.Report.Links {
		add(l.Neighbour)
	}
	if !news {
		return nil
	}
	for _, known := range c.names {
		if len(names) < wire.MaxNames {
			add(known.ID)
		}
	}
	c.names = names
	return &names
}
