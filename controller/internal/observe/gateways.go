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
}

// uplinkOf is blank for a router that has none.
func uplinkOf(r *wire.Report) wire.Uplink { return model.ValueOr(r.Uplink, wire.Uplink{}) }

func (o *Observer) hasUplink(r *model.Router) bool {
	return o.mesh.Mode == wire.ModeRoute && r.Online && uplinkOf(&r.Report).Up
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
}

// MarkNeededGateways finds the drained gateways that must serve on.
func MarkNeededGateways(m *model.Mesh) {
	for _, r := range m.Routers {
		r.Gateway.Needed = m.LastGateway(r)
	}
}
