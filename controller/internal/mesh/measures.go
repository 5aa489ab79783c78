package mesh

import (
	"math"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// describeLink is one end's view of a link.
func (m *Mesh) describeLink(n *node, l wire.Link) api.Link {
	d := api.Link{
		Neighbour: m.apiID(l.Neighbour), Interface: l.Interface, Cost: l.Cost, Capacity: l.Capacity, Fault: string(l.Fault),
		Usable:  n.Online && n.linkedTo(l.Neighbour) && l.Fault != wire.FaultNoUnicast,
		Traffic: n.measured(l.Traffic),
	}
	if q := l.Quality; q != nil {
		d.Loss, d.Signal, d.BitRate = new(q.Loss), int(q.Signal), q.BitRate
		d.RoundTrip = math.Round(float64(q.RoundTrip)/float64(time.Microsecond)) / 1000
	}
	return d
}

// measured tells no traffic from an agent that does not count it, or whose count is stale.
func (n *node) measured(t wire.Traffic) *api.Traffic {
	if !n.Online || t == (wire.Traffic{}) && !n.Report.Abilities.Has(wire.AbleToMeasure) {
		return nil
	}
	return &api.Traffic{In: t.In, Out: t.Out}
}
