package observe

import (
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
	return o.mesh.Mode == wire.ModeRoute && r.Online && (u.Up || u.Ready || u.Lossy)
}

func (o *Observer) followGateways(now time.Time) {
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
			o.journal.Record(now, api.EventGateway, about, "gateway %s is down", r.Name())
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
