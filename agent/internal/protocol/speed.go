package protocol

import "net/netip"

const (
	// A link of halfSpeed, in Mbit/s, costs as much as two very fast ones.
	halfSpeed = 10
	// mostSlowness keeps the slowest link cheaper than a faulty one.
	mostSlowness = 20
)

// speeds is what a wireless interface says its neighbours can take, in Mbit/s.
type speeds struct {
	byAddress map[netip.Addr]float64
	// typical is the slowness of a neighbour with no figure, which should neither gain nor lose by that.
	typical float64
}

// SetCapacities replaces the capacities of an interface's neighbours, by link-local address. Each is above zero.
func (n *Node) SetCapacities(index InterfaceIndex, capacities map[netip.Addr]float64) {
	if r := n.radio(index); r != nil {
		r.speeds = speeds{byAddress: capacities}
		for _, capacity := range capacities {
			r.speeds.typical += slowness(capacity) / float64(len(capacities))
		}
	}
}

// SetDeparted fails the links to a neighbour that the radio has lost. They come up again if it answers.
func (n *Node) SetDeparted(now Instant, hop Hop) {
	n.now = now
	for _, l := range n.links {
		if l.hop == hop {
			n.fail(l)
		}
	}
}

// capacity is zero if unknown.
func (l *link) capacity() float64 { return l.radio.speeds.byAddress[l.hop.Address] }

// baseCost is the link's, were it to lose nothing.
func (l *link) baseCost() float64 {
	if l.radio.Cost > 0 {
		return l.radio.Cost
	}
	return l.airtime() + l.distance.cost()
}

// airtime is how long one transmission holds the medium, where a very fast link takes 1.
func (l *link) airtime() float64 {
	if capacity := l.capacity(); capacity > 0 {
		return 1 + slowness(capacity)
	}
	return 1 + l.radio.speeds.typical
}

func slowness(capacity float64) float64 { return min(halfSpeed/capacity, mostSlowness) }
