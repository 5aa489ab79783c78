package routes

import (
	"slices"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

// A link of the backbone has a tunnel for each further segment that a router below it has. The child names those
// segments, and draws an identifier for each. Neither end opens a tunnel whose identifier it has another use for,
// so no frame can come out in the wrong segment. A request goes up without waiting for the kernel, so that after
// a repair all the routers on the new way make their tunnels at once.

// Segments are the further ones that a router carries.
type Segments struct {
	// Names are its own, and then those of its subtree. The list is replaced, and never changed.
	Names []string
	// LeftOut is one for which there is no room, if any.
	LeftOut string
	// EndAt is the parent, if it is of a release that carries none.
	EndAt wire.NodeID
}

// segmentClaim is a child's side of the exchange. The request is resent until it has a reply.
type segmentClaim struct {
	request wire.SegmentRequest
	granted []wire.SegmentTunnel
	// inFlight means that the request has had no reply, and carries that the parent's receipts promise one.
	inFlight, carries bool
	sent              int
	sendAt            clock.Instant
}

// SetSegments replaces the router's own.
func (s *Subtree) SetSegments(own []string) {
	if s.ports != nil {
		s.ports.own = own
		s.gatherSegments()
	}
}

// Segments is for bridge mode.
func (s *Subtree) Segments() Segments {
	segments := s.ports.segments
	if c := &s.claim; c.accepted && !c.segments.carries {
		segments.EndAt = c.parent.Peer.ID
	}
	return segments
}

// gatherSegments leaves out the newest if there are too many, so that a slip at one router cuts nobody else off.
func (s *Subtree) gatherSegments() {
	next := Segments{Names: slices.Clip(s.ports.own)}
	add := func(name string) {
		switch {
		case slices.Contains(next.Names, name):
		case len(next.Names) < wire.MaxSegments:
			next.Names = append(next.Names, name)
		default:
			next.LeftOut = name
		}
	}
	for _, name := range s.ports.segments.Names {
		if slices.ContainsFunc(s.leases, func(held *lease) bool { return networkOf(held.segments, name) != 0 }) {
			add(name)
		}
	}
	for _, held := range s.leases {
		for _, t := range held.segments {
			add(t.Name)
		}
	}
	if !slices.Equal(next.Names, s.ports.segments.Names) {
		s.kernel.Revise()
	}
	s.ports.segments = next
}

// requestSegments follows the first join of a lease, in the same datagram.
func (s *Subtree) requestSegments() {
	c, l, names := &s.claim.segments, s.claim.parent, s.ports.segments.Names
	if l == nil || s.claim.join.Sequence == 0 || s.Segments().EndAt != 0 {
		return
	}
	if !slices.EqualFunc(c.request.Tunnels, names, func(t wire.SegmentTunnel, name string) bool { return t.Name == name }) {
		s.renewRequest()
	}
	worth := neighbour.Vital
	if c.sent >= adjacency.QuickResends {
		worth = neighbour.Repair
	}
	if !c.inFlight || !s.Due(c.sendAt) || !l.Affords(worth) {
		return
	}
	// The longest name takes the room of two prefixes.
	room := wire.MaxChanges - 2*len(names) - 1
	for _, join := range l.Compose(worth).Joins {
		room -= len(join.Add) + len(join.Remove)
	}
	if room < 0 {
		s.table.Flush(l)
	}
	l.Compose(worth).SegmentRequest = new(c.request)
	c.sent++
	c.sendAt = s.After(l.ResendGap(c.sent))
}

// renewRequest keeps the identifiers of the segments that stay.
func (s *Subtree) renewRequest() {
	c := &s.claim.segments
	was := c.request
	c.request = wire.SegmentRequest{Lease: s.claim.join.Lease, Sequence: was.Sequence + 1}
	for _, name := range s.ports.segments.Names {
		t := wire.SegmentTunnel{Name: name, Network: networkOf(was.Tunnels, name)}
		for t.Network == 0 {
			drawn := wire.FirstSegmentNetwork + s.Random.Uint32N(wire.FirstSegmentNetwork)
			if !uses(was.Tunnels, drawn) && !s.inUse(drawn, 0) {
				t.Network = drawn
			}
		}
		c.request.Tunnels = append(c.request.Tunnels, t)
	}
	// The parent may give the others' identifiers to anybody.
	c.granted = slices.DeleteFunc(slices.Clone(c.granted), func(t wire.SegmentTunnel) bool { return !uses(c.request.Tunnels, t.Network) })
	c.inFlight, c.sent, c.sendAt = true, 0, 0
}

// inUse reports whether any tunnel has an identifier, but for those to one child.
func (s *Subtree) inUse(network uint32, but wire.NodeID) bool {
	return uses(s.claim.segments.request.Tunnels, network) ||
		slices.ContainsFunc(s.leases, func(held *lease) bool { return held.child.Peer.ID != but && uses(held.segments, network) })
}

func uses(tunnels []wire.SegmentTunnel, network uint32) bool {
	return slices.ContainsFunc(tunnels, func(t wire.SegmentTunnel) bool { return t.Network == network })
}

// networkOf is zero if the segment has no tunnel.
func networkOf(tunnels []wire.SegmentTunnel, name string) uint32 {
	for _, t := range tunnels {
		if t.Name == name {
			return t.Network
		}
	}
	return 0
}

// ReceiveSegmentRequest takes a child's.
func (s *Subtree) ReceiveSegmentRequest(l *adjacency.Link, request *wire.SegmentRequest) {
	held := s.leaseOf(l)
	if s.ports == nil || held == nil || held.number != request.Lease {
		return // the child will try again, if it still wants to
	}
	reply := &wire.SegmentReply{Lease: request.Lease, Sequence: request.Sequence}
	var granted []wire.SegmentTunnel
	for _, t := range request.Tunnels {
		if s.inUse(t.Network, l.Peer.ID) {
			reply.Taken = append(reply.Taken, t.Network)
		} else {
			granted = append(granted, t)
		}
	}
	if l.Compose(neighbour.Vital).SegmentReply = reply; !slices.Equal(granted, held.segments) {
		held.segments = granted
		s.kernel.Revise()
	}
}

// ReceiveSegmentReply takes the parent's.
func (s *Subtree) ReceiveSegmentReply(l *adjacency.Link, reply *wire.SegmentReply) {
	c := &s.claim.segments
	if l != s.claim.parent || !c.inFlight || reply.Lease != c.request.Lease || reply.Sequence != c.request.Sequence {
		return
	}
	c.granted, c.inFlight = nil, false
	for _, t := range c.request.Tunnels {
		if !slices.Contains(reply.Taken, t.Network) {
			c.granted = append(c.granted, t)
		}
	}
	c.request.Tunnels = c.granted // so that those that were taken are drawn again
	s.kernel.Revise()
}

// withSegments adds a link's port, and beside it those of the further segments.
func (s *Subtree) withSegments(all []Port, port Port, tunnels []wire.SegmentTunnel) []Port {
	all = append(all, port)
	for _, t := range tunnels {
		if slices.Contains(s.ports.segments.Names, t.Name) {
			port.Segment, port.Network = t.Name, t.Network
			all = append(all, port)
		}
	}
	return all
}
