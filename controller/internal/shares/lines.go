package shares

import (
	"sort"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/wire"
)

// Lines works out, for the operator, how the gateways' kernels divide their lines.
type Lines struct {
	mesh     *model.Mesh
	down, up map[wire.NodeID]wants
}

// LinesOf only reads the mesh.
func LinesOf(m *model.Mesh) Lines {
	l := Lines{m, map[wire.NodeID]wants{}, map[wire.NodeID]wants{}}
	for _, r := range m.Routers {
		if root, t := r.Report.Forest.Root, r.Report.Clients; m.Settings.FairShares && r.Online {
			weight := m.Weight(r)
			l.down[root], l.up[root] = append(l.down[root], want{level: t.In / weight, weight: weight}), append(l.up[root], want{level: t.Out / weight, weight: weight})
		}
	}
	for root := range l.down {
		l.down[root].sum()
		l.up[root].sum()
	}
	return l
}

// Share is what a router could have of its gateway's line, if the others went on as they are. Zero is no limit.
func (l Lines) Share(r *model.Router) wire.Traffic {
	gateway := l.mesh.Router(r.Report.Forest.Root)
	if gateway == nil || gateway.Report.Uplink == nil {
		return wire.Traffic{}
	}
	total, weight, own := gateway.Report.Uplink.Shared, l.mesh.Weight(r), r.Report.Clients
	return wire.Traffic{In: l.down[gateway.ID].room(total.In, weight, own.In), Out: l.up[gateway.ID].room(total.Out, weight, own.Out)}
}

// taken is what all take at a level.
func (w wants) taken(level float64) float64 {
	i := min(sort.Search(len(w), func(i int) bool { return w[i].level >= level }), len(w)-1)
	return w[i].below + min(level, w[i].level)*w[i].rising
}

// room is what one of them, which now takes rate, would get of a total if it wanted it all.
func (w wants) room(total, weight, rate float64) float64 {
	if total == 0 || len(w) == 0 {
		return 0
	}
	low, high := 0.0, total
	for range 24 {
		if mid := (low + high) / 2; w.taken(mid/weight)-min(rate, mid)+mid < total {
			low = mid
		} else {
			high = mid
		}
	}
	return high
}
