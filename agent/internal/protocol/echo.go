package protocol

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/internal/wire"
)

// Family is a version of IP. A router may forward one and not the other.
type Family int

// The families.
const (
	IPv6 Family = iota
	IPv4
	families
)

func familyOf(address netip.Addr) Family {
	if address.Is4() {
		return IPv4
	}
	return IPv6
}

// Echo says how a neighbour's kernel should return a packet. It is received from an address of that family.
type Echo struct {
	Family Family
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

// echo sends a packet to this node by way of the neighbour's kernel.
func (n *Node) echo(l *link, way Echo) {
	n.send(Datagram{Packet: &wire.Packet{Answer: &wire.Answer{Sent: n.now, Via: l.tag}}, Hop: l.hop, To: n.config.Self, Echo: &way})
}

func (n *Node) receiveEcho(family Family, echo *wire.Answer) {
	for _, l := range n.links {
		if c := &l.liveness; l.tag == echo.Via && n.now-echo.Sent <= maxPatience {
			l.forwarding[family].pass(n.now)
			c.stalled = c.stalled || echo.Sent > c.startAt
		}
	}
}
