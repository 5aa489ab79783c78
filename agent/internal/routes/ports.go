package routes

import (
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/revision"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// portGap lets frames that left by the old port drain, so that none comes back by the new one.
	portGap = 20 * time.Millisecond

	// electionCalm is how long an elected root must last to be worth making ports for.
	electionCalm = 250 * time.Millisecond
)

// Port is a tree link that is to be a port of the client bridge.
type Port struct {
	Hop       neighbour.Hop
	Neighbour wire.NodeID
	// Segment is empty for the main one.
	Segment string
	// Network is the link's VXLAN network identifier. It depends on which end is
	// the child, so a port that a parent keeps too long has nothing to talk to.
	Network uint32
	// Upward marks the port to the parent. A segment never has more than one.
	Upward bool
	// Narrow means that the link drops a full frame in its tunnel.
	Narrow bool
}

// ports is the backbone's extra state in bridge mode.
type ports struct {
	// chosen is the revision that takes the old upward port away.
	chosen revision.Number
	// openAt is when the upward port may open; zero until the old one is known to be gone.
	openAt clock.Instant
	open   bool
	// flushes counts the changes after which learned addresses may point the wrong way.
	flushes uint64
	// root is the one that the parent last led to, and calmAt when that will have lasted.
	root   wire.NodeID
	calmAt clock.Instant
	// narrow sums up which links were last known to drop full frames.
	narrow uint64

	// own are the router's further segments.
	own      []string
	segments Segments
}

func (b *ports) moved(chosen revision.Number) { b.chosen, b.openAt, b.open = chosen, 0, false }

// mayJoin holds joins back while the old port could teach again what they flush,
// and while an election may yet sweep the new parent away.
func (s *Subtree) mayJoin() bool {
	b := s.ports
	if s.claim.parent == nil {
		return s.kernel.Has(b.chosen)
	}
	above := &s.claim.parent.Announced[s.kind]
	if above.Root != b.root {
		b.root, b.calmAt = above.Root, s.Now+electionCalm
	}
	return s.kernel.Has(b.chosen) && (above.Class > wire.ClassPlain || s.claim.join.Sequence > 0 || s.Due(b.calmAt))
}

// stepPorts breaks before it makes.
func (s *Subtree) stepPorts() {
	b := s.ports
	if b == nil {
		return
	}
	s.noticeNarrowLinks()
	s.gatherSegments()
	s.requestSegments()
	if s.claim.parent == nil || b.open || !s.kernel.Has(b.chosen) {
		return
	}
	if b.openAt == 0 {
		b.openAt = s.Now + portGap
	}
	if s.Due(b.openAt) && s.claim.accepted {
		b.open = true
		s.kernel.Revise()
	}
}

func (s *Subtree) noticeNarrowLinks() {
	var narrow uint64
	for _, l := range s.table.Links {
		if l.Narrow() {
			narrow += wire.Mix(uint64(l.Peer.ID) + uint64(l.Hop.Interface))
		}
	}
	if narrow != s.ports.narrow {
		s.ports.narrow = narrow
		s.kernel.Revise()
	}
}

// Ports returns those of the clients' bridge, and how often the addresses learned on them have become doubtful. It is for bridge mode.
func (s *Subtree) Ports() (all []Port, flushes uint64) {
	self := s.table.Self.ID
	if l := s.claim.parent; s.ports.open {
		all = s.withSegments(all, Port{Hop: l.Hop, Neighbour: l.Peer.ID, Network: networkID(self, l.Peer.ID), Upward: true, Narrow: l.Narrow()}, s.claim.segments.granted)
	}
	// A child that moves between two links to this router has two leases for a moment. The later one counts.
	seen := map[wire.NodeID]bool{}
	for i := len(s.leases) - 1; i >= 0; i-- {
		if l := s.leases[i].child; !seen[l.Peer.ID] {
			seen[l.Peer.ID] = true
			all = s.withSegments(all, Port{Hop: l.Hop, Neighbour: l.Peer.ID, Network: networkID(l.Peer.ID, self), Narrow: l.Narrow()}, s.leases[i].segments)
		}
	}
	return all, s.ports.flushes
}

// networkID is 24 bits. The lowest tells the directions apart, and the highest keeps it from being zero.
func networkID(child, parent wire.NodeID) uint32 {
	id := uint32(wire.Mix(uint64(child^parent)))&(1<<23-2) | 1<<23
	if child < parent {
		id |= 1
	}
	return id
}
