// Package clients is what a router knows of the hosts on the clients' segment, in bridge mode: which addresses
// they claim, which of them serve the others, and which do harm. It is pure, and all that it keeps is bounded and soon forgotten.
package clients

import (
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// StepGap is the least time between steps, as each looks at every claim.
	StepGap = 500 * time.Millisecond
	// idleGap is the most.
	idleGap = 5 * time.Second
	// memory outlasts the gap between a router's advertisements (RFC 4861).
	memory = 11 * time.Minute
)

// Port is a client port that forwards.
type Port struct {
	Index   int
	Name    string
	Trusted bool
}

// Scene is the router's part of the segment. It is never changed once made.
type Scene struct {
	// Bridge is the index of the clients' bridge, MAC its address and Addresses the router's own there.
	Bridge    int
	MAC       MAC
	Addresses []netip.Addr
	// Gateways are those of the router's own default routes across the bridge.
	Gateways []netip.Addr
	// LinkLocal is the source of the agent's solicitations.
	LinkLocal netip.Addr
	Ports     []Port
	// Guards means that the ports that are not trusted are guarded, and Linked that the router has a tunnel.
	Guards, Linked bool
	// Guests are routers that reach the mesh by one of the ports, so what they have reserved may come from there.
	Guests []wire.NodeID
	// Resets rises after a loop, in which any host's frames may have come by any port.
	Resets uint64

	// Tunnels are the bridge's other ports, and Slot tells them from another segment's.
	Tunnels []int
	Slot    driver.Slot
	Tree    Tree
	// Repairs rises when routers may have moved in the tree, and Flushes when hosts may have moved between routers.
	Repairs, Flushes uint64
	// Shared are the addresses that the gateways share, at SharedMAC. HoldsShared means that this router's kernel answers for them.
	Shared      []netip.Addr
	SharedMAC   MAC
	HoldsShared bool
	// KeepsLocal means that the clients' service discovery stays on this router.
	KeepsLocal   bool
	FiltersVLANs bool
}

// Findings are what the rest of the agent needs to know.
type Findings struct {
	Reserved []driver.Reservation
	Problems []string
	// Clients counts the hosts on the router's ports.
	Clients int
}

// Equal reports whether nothing has changed.
func (f Findings) Equal(other Findings) bool {
	return f.Clients == other.Clients && slices.Equal(f.Reserved, other.Reserved) && slices.Equal(f.Problems, other.Problems)
}

// Output is what a step asks of the edge.
type Output struct {
	Findings
	// Queries and the Bulletin, if there is one, are sent into the bridge.
	Queries  [][]byte
	Bulletin *wire.Bulletin
	Wake     clock.Instant
}

// Watch is one router's knowledge. The other methods only record; [Watch.Step] decides.
type Watch struct {
	self  wire.Peer
	scene Scene

	claims map[place]*claim
	deeds  []deed
	board  board
	// reserved is as of the last step.
	reserved []driver.Reservation
}

// New knows of no port.
func New(self wire.Peer) *Watch {
	return &Watch{self: self, claims: map[place]*claim{}, board: board{sendAt: clock.Never, sentAt: -bulletinGap}}
}

// SetScene takes each change.
func (w *Watch) SetScene(now clock.Instant, s Scene) {
	if s.Linked && !w.scene.Linked {
		w.board.join(now)
	}
	looped := s.Resets != w.scene.Resets
	w.scene = s
	w.deeds = slices.DeleteFunc(w.deeds, func(d deed) bool { return looped && !w.trusts(d.Port) })
}

// See takes a sighting, and reports whether it is worth a step.
func (w *Watch) See(now clock.Instant, s Sighting) bool {
	switch {
	case s.Address == w.scene.LinkLocal && s.Act == Claims:
		return false
	case s.Port == Elsewhere:
		return s.Act == Claims && w.claim(now, s)
	case !w.has(s.Port):
		return false
	}
	if seizes, forges := w.judge(s); seizes || w.usurps(s) {
		return w.note(now, s)
	} else if forges {
		s.Act, s.Address = Forges, netip.Addr{}
	}
	if s.Act == Claims {
		return w.claim(now, s)
	}
	return w.note(now, s)
}

// judge reports whether the guard drops a frame for the address that it claims, or else for its MAC.
func (w *Watch) judge(s Sighting) (seizes, forges bool) {
	if !w.scene.Guards || w.trusts(s.Port) {
		return false, false
	}
	for _, r := range w.reserved {
		seizes = seizes || s.Act == Claims && r.Address == s.Address && (r.Fixed || r.Holder != s.MAC)
		forges = forges || r.Fixed && r.Holder == s.MAC
	}
	return seizes, forges
}

// usurps reports whether a host claims one of the gateways' shared addresses, which no trust allows.
func (w *Watch) usurps(s Sighting) bool {
	return s.Act == Claims && s.VLAN == 0 && w.scene.shares(s.Address) && s.MAC != w.scene.SharedMAC && !w.isSelf(s.Port)
}

// admits reports whether a claim comes by a port that forwards, and passes the guard.
func (w *Watch) admits(s Sighting) bool {
	seizes, forges := w.judge(s)
	return w.has(s.Port) && !seizes && !forges
}

// Step must be called by the time that it asks for.
func (w *Watch) Step(now clock.Instant) Output {
	out := Output{Wake: now + idleGap}
	w.board.forget(now)
	w.deeds = slices.DeleteFunc(w.deeds, func(d deed) bool { return now-d.at > memory || !w.has(d.Port) })
	held, disputes := w.reviewClaims(now, &out)
	own := w.listings(held)
	w.publish(now, own, &out)
	w.reserved = w.reserve(own)
	out.Reserved, out.Problems = w.reserved, append(w.offences(now), disputes...)
	return out
}

func (w *Watch) port(index int) Port {
	for _, p := range w.scene.Ports {
		if p.Index == index {
			return p
		}
	}
	return Port{}
}

func (w *Watch) isSelf(port int) bool { return port != Elsewhere && port == w.scene.Bridge }
func (w *Watch) has(port int) bool    { return w.isSelf(port) || w.port(port).Index != 0 }
func (w *Watch) trusts(port int) bool { return w.isSelf(port) || w.port(port).Trusted }
