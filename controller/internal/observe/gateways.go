package observe

import (
	"cmp"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// A gateway that fails within flapMemory hold-downs of its last failure is held twice as long.
	flapMemory   = 20
	maxDoublings = 4
)

type uplinkHistory struct {
	failed    time.Time
	doublings int
	// lossy and standsIn are as the journal last had them.
	lossy, standsIn bool
}

// uplinkOf is blank for a router that has none.
func uplinkOf(r *wire.Report) wire.Uplink { return model.ValueOr(r.Uplink, wire.Uplink{}) }

func (o *Observer) hasUplink(r *model.Router) bool {
	u := uplinkOf(&r.Report)
	return o.mesh.IsGateway(r) && r.Online && (u.Up || u.Ready || u.Lossy)
}

func onlyExit(m *model.Mesh) (only wire.NodeID) {
	if m.Mode != wire.ModeBridge || !m.Settings.FairShares {
		return 0
	}
	for _, r := range m.Routers {
		if r.Report.Uplink == nil {
			continue
		}
		if only != 0 || !r.Can(wire.AbleToLeadOut) {
			return 0
		}
		only = r.ID
	}
	return only
}

func (o *Observer) followGateways(now time.Time) {
	o.mesh.OnlyExit = onlyExit(o.mesh)
	holdDown := o.mesh.Settings.HoldDown
	for _, r := range o.mesh.Routers {
		g, up := &r.Gateway, o.hasUplink(r)
		if up == g.Up {
			continue
		}
		h, about := &o.routers.Of(r).uplink, []*model.Router{r}
		switch g.Up = up; {
		case !up:
			if h.doublings = min(h.doublings+1, maxDoublings); h.failed.IsZero() || now.Sub(h.failed) > flapMemory*holdDown {
				h.doublings = 0
			}
			h.failed = now
			if r.Unreachable() {
				o.journal.Record(now, api.EventGateway, about, "gateway %s is out of reach", r.Name())
			} else {
				o.journal.Record(now, api.EventGateway, about, "gateway %s is down", r.Name())
			}
		case g.EverUp:
			hold := holdDown << h.doublings
			g.HeldUntil = now.Add(hold)
			o.journal.Record(now, api.EventGateway, about, "gateway %s is back, and is held for %v", r.Name(), hold)
		default:
			g.EverUp = true
			o.journal.Record(now, api.EventGateway, about, "gateway %s is up", r.Name())
		}
	}
	MarkNeededGateways(o.mesh)
	for _, r := range o.mesh.Routers {
		if r.Report.Uplink != nil {
			o.followRank(r, now)
		}
	}
}

func (o *Observer) followRank(r *model.Router, now time.Time) {
	h, about := &o.routers.Of(r).uplink, []*model.Router{r}
	lossy, standsIn := r.Gateway.Up && r.GatewayRank() == model.LossyGateway, r.Report.Uplink.Backup && r.Serves()
	if lossy && !h.lossy {
		o.journal.Record(now, api.EventGateway, about, "gateway %s loses packets, and is a last resort", r.Name())
	}
	if standsIn && !h.standsIn {
		o.journal.Record(now, api.EventGateway, about, "backup gateway %s takes over", r.Name())
	} else if !standsIn && h.standsIn && r.Gateway.Up {
		o.journal.Record(now, api.EventGateway, about, "backup gateway %s is idle again", r.Name())
	}
	h.lossy, h.standsIn = lossy, standsIn
}

// MarkNeededGateways finds the gateways that have betters, and the drained ones that must serve on.
func MarkNeededGateways(m *model.Mesh) {
	for _, r := range m.Routers {
		r.Gateway.Outranked = m.Outranked(r)
		r.Gateway.Needed = m.LastGateway(r)
	}
}

// findStranded dates the loss of each router's way to the Internet. It goes by the gateways in the router's
// part of the mesh, as a router that has moved to another reports that only some seconds later.
func (o *Observer) findStranded(now time.Time) {
	m := o.mesh
	seen, wanted := m.NoneSeen(), m.HasGateways()
	mayServe := func(r *model.Router) bool {
		return r.Gateway.Up || r.Report.Forest.Root != 0 && m.Router(r.Report.Forest.Root) == nil
	}
	for _, first := range m.Routers {
		if !wanted || !first.Online || first.Report.Observing {
			first.Stranded = time.Time{}
			continue
		}
		part := first.Flood(seen)
		served := slices.ContainsFunc(part, mayServe)
		for _, r := range part {
			if served && (r.Report.Forest.Root != 0 || m.Mode == wire.ModeBridge) { // frames find a gateway with no forest too
				r.Stranded = time.Time{}
			} else {
				r.Stranded = cmp.Or(r.Stranded, now)
			}
		}
	}
}
