package snapshot

import (
	"fmt"
	"strings"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// TestEnd is a router at one end of a hop.
type TestEnd struct {
	ID   wire.NodeID
	Name string
	// Link is what it calls the hop's link.
	Link wire.LinkID
}

// SpeedPath lists a path's hops with no figures yet, and the two ends of each. A hop that cannot be tested says why.
func (s *Snapshot) SpeedPath(order api.SpeedOrder) (*api.Speed, [][2]TestEnd, error) {
	m := s.mesh
	start, goal, err := findEnds(m, order.From, order.To)
	if err != nil {
		return nil, nil, err
	}
	t := follow(m, start, goal)
	if t.broken != "" {
		return nil, nil, fmt.Errorf("%w: %s", model.ErrRefused, t.broken)
	}
	speed := &api.Speed{From: end(m, start.ID, ""), Hops: []api.HopSpeed{}, Seconds: wire.SpeedTime.Seconds(), Bytes: wire.SpeedBytes}
	ends := make([][2]TestEnd, len(t.links))
	for i, l := range t.links {
		var unable []string
		for side, r := range t.routers[i : i+2] {
			if ends[i][side] = (TestEnd{r.ID, r.Name(), l.End(r).ID}); !r.Can(wire.AbleToTestSpeed) {
				unable = append(unable, r.Name())
			}
		}
		hop := api.HopSpeed{Link: summarise(m, l, t.routers[i])}
		if unable != nil {
			hop.Untested = "an earlier release cannot test speed; upgrade " + strings.Join(unable, " and ")
		}
		speed.Hops = append(speed.Hops, hop)
	}
	return speed, ends, nil
}
