package core

import (
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

// HopToTest is zero unless the ordered link is up, which takes a fresh answer under the mesh's key.
func (c *Core) HopToTest(order wire.SpeedOrder) neighbour.Hop {
	for i := range c.status.Links {
		if l := &c.status.Links[i]; l.Neighbour == order.Neighbour && l.ID == order.Link && l.Fault != wire.FaultNoUnicast {
			return l.Hop
		}
	}
	return neighbour.Hop{}
}
