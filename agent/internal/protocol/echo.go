package protocol

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

func familyOf(address netip.Addr) neighbour.Family {
	if address.Is4() {
		return neighbour.IPv4
	}
	return neighbour.IPv6
}

// Echo says how a neighbour's kernel should return a packet. It is received from an address of that family.
type Echo struct {
	Family neighbour.Family
	Along  wire.Tree
}

// SetIPv4 says whether this node has an IPv4 address, with which it can send echoes.
func (n *Node) SetIPv4(has bool) { n.hasIPv4 = has }

// routesBack finds a tree in which the neighbour sends this node's packets straight to it.
func (n *Node) routesBack(l *link) (along wire.Tree, found bool) {
	for _, t := range slices.Backward(n.trees) {
		if t.parent == l && t.claim.accepted || t.subtree.leaseOf(l) != nil {
			return t.kind, true
		}
	}
	return wire.Backbone, false
}

// echo sends a packet to this node by way of the neighbour's kernel, and pays for both ways.
func (n *Node) echo(l *link, way Echo, worth neighbour.Worth) {
	p := &wire.Packet{Answer: &wire.Answer{Sent: n.Now, Via: l.Tag}}
	if l.Spend(3*n.stamp(p), worth) {
		n.outbox = append(n.outbox, Datagram{Packet: p, Hop: l.Hop, To: n.config.Self, Echo: &way})
	}
}

func (n *Node) receiveEcho(family neighbour.Family, echo *wire.Answer) {
	for _, l := range n.links {
		if l.Tag == echo.Via {
			l.HearEcho(family, echo.Sent)
		}
	}
}
