package protocol

import (
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// portGap lets frames that left by the old port drain, so that none comes back by the new one.
	portGap = 20 * time.Millisecond

	// electionCalm is how long an elected root must last to be worth making ports for.
	electionCalm = 250 * time.Millisecond

	// What bridgeScore adds for waking a leaf, and takes off for each child and neighbour that a parent has.
	newBridgeCost   = 4
	childCredit     = 0.6
	neighbourCredit = 0.15
	crowd           = 16
	// linkWeight keeps a poor link from being worth a bridge.
	linkWeight = 4
	// lossNoise is the share of a link's cost from loss that may be chance.
	lossNoise = 0.6
)

// Port is a tree link that is to be a port of the client bridge.
type Port struct {
	Hop Hop
	// Network is the link's VXLAN network identifier. It depends on which end is
	// the child, so a port that a parent keeps too long has nothing to talk to.
	Network uint32
	// Upward marks the port to the parent. There is never more than one.
	Upward bool
	// Narrow means that the link drops a full frame in its tunnel.
	Narrow bool
}

// bridge is the backbone's extra state in bridge mode.
type bridge struct {
	// openAt is when the upward port may open; zero until the old one is known to be gone.
	openAt Instant
	open   bool
	// flushes counts the changes after which learned addresses may point the wrong way.
	flushes uint64
	// root is the one that the parent last led to, and calmAt when that will have lasted.
	root   wire.NodeID
	calmAt Instant
	// narrow sums up which links were last known to drop full frames.
	narrow uint64
}

func (b *bridge) moved() { b.openAt, b.open = 0, false }

// mayJoin holds joins back while the old port could teach again what they flush,
// and while an election may yet sweep the new parent away.
func (t *tree) mayJoin() bool {
	b := &t.bridge
	if t.parent == nil {
		return t.inKernel()
	}
	above := &t.parent.announced[t.kind]
	if above.Root != b.root {
		b.root, b.calmAt = above.Root, t.n.Now+electionCalm
	}
	return t.inKernel() && (above.Class > wire.ClassPlain || t.claim.join.Sequence > 0 || t.n.Due(b.calmAt))
}

// stepBridge breaks before it makes.
func (t *tree) stepBridge() {
	n, b := t.n, &t.bridge
	if n.config.Mode != wire.ModeBridge {
		return
	}
	t.noticeNarrowLinks()
	if t.parent == nil || b.open || !t.inKernel() {
		return
	}
	if b.openAt == 0 {
		b.openAt = n.Now + portGap
	}
	if n.Due(b.openAt) && t.claim.accepted {
		b.open = true
		n.revision++
	}
}

func (t *tree) noticeNarrowLinks() {
	var narrow uint64
	for _, l := range t.n.links {
		if l.Narrow() {
			narrow += wire.Mix(uint64(l.Peer.ID) + uint64(l.Hop.Interface))
		}
	}
	if narrow != t.bridge.narrow {
		t.bridge.narrow = narrow
		t.n.revision++
	}
}

// Linked reports whether the node has a parent or a child in the backbone.
func (n *Node) Linked() bool {
	t := n.tree(wire.Backbone)
	return t != nil && (t.parent != nil || len(t.subtree.leases) > 0)
}

func (t *tree) ports() (ports []Port) {
	self := t.n.config.Self.ID
	if l := t.parent; t.bridge.open {
		ports = append(ports, Port{Hop: l.Hop, Network: networkID(self, l.Peer.ID), Upward: true, Narrow: l.Narrow()})
	}
	// A child that moves between two links to this node has two leases for a moment. The later one counts.
	seen := map[wire.NodeID]bool{}
	for i := len(t.subtree.leases) - 1; i >= 0; i-- {
		if l := t.subtree.leases[i].child; !seen[l.Peer.ID] {
			seen[l.Peer.ID] = true
			ports = append(ports, Port{Hop: l.Hop, Network: networkID(l.Peer.ID, self), Narrow: l.Narrow()})
		}
	}
	return ports
}

// networkID is 24 bits. The lowest tells the directions apart, and the highest keeps it from being zero.
func networkID(child, parent wire.NodeID) uint32 {
	id := uint32(wire.Mix(uint64(child^parent)))&(1<<23-2) | 1<<23
	if child < parent {
		id |= 1
	}
	return id
}

// bridgeScore is a distributed form of the ADD algorithm: join a node that is a
// bridge already, and otherwise the one that could serve the most. Children
// drift to the fuller bridges, and a bridge that loses its last becomes a leaf.
func (t *tree) bridgeScore(l *link) float64 {
	a := &l.announced[t.kind]
	others := int(a.Children)
	if l == t.parent {
		others = max(0, others-1)
	}
	score := linkWeight*l.WaryCost() - childCredit*float64(min(others, crowd)) - neighbourCredit*float64(min(a.Neighbours, crowd))
	if others == 0 && a.Depth > 0 {
		score += newBridgeCost
	}
	if a.LastResort {
		score += lastResortCost
	}
	return score
}

// bridgeMargin is how much better another score must be than the parent's. It
// grows with loss, for every move in bridge mode drops frames.
func (t *tree) bridgeMargin() float64 {
	return improvementMargin + lossNoise*linkWeight*(t.parent.ETX()-1)*t.parent.BaseCost()
}
