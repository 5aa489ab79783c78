package share

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/agent/internal/traffic"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	tick = 5 * time.Millisecond
	// Each link takes this long each way when it has no queue.
	flight = 10 * time.Millisecond
)

// site is one gateway's tree. Router 1 is the gateway.
type site struct {
	*testing.T
	now     clock.Instant
	routers []*router
	flying  []datagram
	// told has what the gateway would send the controller.
	told   []wire.Usages
	frames int
}

type router struct {
	*Sharer
	site    *site
	id      wire.NodeID
	parent  *router
	clients wire.Traffic
	// queue and broken are of the link to the parent.
	queue        time.Duration
	broken, poor bool
}

type datagram struct {
	at       clock.Instant
	from, to *router
	encoded  []byte
}

// newSite takes the id of the parent of each router from 2 on. Each downloads 1 Mbit/s.
func newSite(t *testing.T, parents ...wire.NodeID) *site {
	s := &site{T: t}
	for i, parent := range append([]wire.NodeID{0}, parents...) {
		r := &router{site: s, id: wire.NodeID(i + 1), clients: wire.Traffic{In: 1}}
		if parent != 0 {
			r.parent = s.get(parent)
		}
		r.Sharer, s.routers = New(r.id, r, r, true), append(s.routers, r)
	}
	return s
}

func (s *site) get(id wire.NodeID) *router { return s.routers[id-1] }

func (r *router) hop() neighbour.Hop {
	return neighbour.Hop{Interface: neighbour.InterfaceIndex(r.id), Address: netip.IPv6Loopback()}
}

func (r *router) at(hop neighbour.Hop) *router { return r.site.get(wire.NodeID(hop.Interface)) }

func (r *router) Children() (children []protocol.Child) {
	for _, other := range r.site.routers {
		if other.parent == r {
			children = append(children, protocol.Child{ID: other.id, Hop: other.hop(), Rest: 2 * flight})
		}
	}
	return children
}

func (r *router) Towards(id wire.NodeID) neighbour.Hop {
	for below := r.site.get(id); below != nil; below = below.parent {
		if below.parent == r {
			return below.hop()
		}
	}
	return neighbour.Hop{}
}

func (r *router) SendAmongUsers(now clock.Instant, hop neighbour.Hop, p *wire.Packet, _ neighbour.Worth) bool {
	to, child := r.at(hop), r
	if to.parent == r {
		child = to
	}
	if r.poor {
		return false
	}
	p.From.ID = r.id
	encoded := wire.Encode(nil, p)
	if r.site.frames++; wire.SealedSize(encoded) > wire.MaxDatagram {
		r.site.Fatalf("a datagram has %d bytes", wire.SealedSize(encoded))
	}
	if !child.broken {
		r.site.flying = append(r.site.flying, datagram{now + flight + child.queue/2, r, to, encoded})
	}
	return true
}

func (r *router) LastSecond() traffic.Second { return traffic.Second{Clients: r.clients} }

func (r *router) Link(hop neighbour.Hop) wire.Traffic {
	child := r.at(hop)
	sum := child.clients
	for _, c := range child.Children() {
		sum.In += child.Link(c.Hop).In
	}
	return sum
}

func (s *site) run(span time.Duration) {
	for end := s.now + span; s.now < end; s.now += tick {
		arrived := slices.Clone(s.flying)
		s.flying = slices.DeleteFunc(s.flying, func(d datagram) bool { return d.at <= s.now })
		for _, d := range arrived {
			if p, err := wire.Decode(d.encoded); err != nil {
				s.Fatal(err)
			} else if d.at <= s.now {
				d.to.Receive(s.now, d.from.hop(), p)
			}
		}
		for _, r := range s.routers {
			if out := r.Step(s.now, Situation{Serving: r.parent == nil}); out.Usages != nil {
				s.told = append(s.told, *out.Usages)
			}
		}
	}
}

// lastTold writes each router's id, download and delay in milliseconds.
func (s *site) lastTold() (text string) {
	if len(s.told) == 0 {
		return "nothing"
	}
	for _, u := range slices.SortedFunc(slices.Values(s.told[len(s.told)-1].Routers), func(a, b wire.Usage) int { return cmp.Compare(a.Router, b.Router) }) {
		text += fmt.Sprintf("%d:%v/%d ", u.Router, u.Clients.In, u.Delay().Milliseconds())
	}
	return text
}

func (s *site) hold(mbit float64, ids ...wire.NodeID) {
	var ceilings wire.Ceilings
	for _, id := range ids {
		ceilings.Routers = append(ceilings.Routers, wire.Ceiling{Router: id, Down: mbit, Up: mbit})
	}
	s.get(1).SetCeilings(s.now, ceilings)
}

func TestAQueueIsPutDownToItsOwnLink(t *testing.T) {
	s := newSite(t, 1, 2, 3, 1)
	s.get(3).queue, s.get(4).clients.In = 80*time.Millisecond, 0.25
	s.run(3 * time.Second)
	if got, want := s.lastTold(), "2:1/0 3:1/80 4:0.25/0 5:1/0 "; got != want {
		t.Errorf("the controller is told %s; want %s", got, want)
	}
}

func TestALostPollIsPutDownToItsOwnLink(t *testing.T) {
	s := newSite(t, 1, 2, 3, 4)
	s.get(4).broken = true
	s.run(5 * time.Second)
	if got, want := s.lastTold(), "2:1/0 3:1/0 4:0/1000 "; got != want {
		t.Errorf("the controller is told %s; want %s", got, want)
	}
}

func TestALateAnswerGoesWithTheNextRound(t *testing.T) {
	s := newSite(t, 1, 2)
	s.get(3).queue = 800 * time.Millisecond
	s.run(5 * time.Second)
	if got, want := s.lastTold(), "2:1/0 3:1/800 "; got != want {
		t.Errorf("the controller is told %s; want %s", got, want)
	}
}

func TestAPollThatTheBudgetRefusesIsNoSignOfAQueue(t *testing.T) {
	s := newSite(t, 1)
	s.get(1).poor = true
	if s.run(10 * time.Second); len(s.told) > 0 {
		t.Errorf("the controller is told %s", s.lastTold())
	}
}

func TestPollsCostTwoFramesForEachLinkInUseAndNothingWhenIdle(t *testing.T) {
	s := newSite(t, 1, 2, 1, 4)
	s.get(4).clients, s.get(5).clients = wire.Traffic{}, wire.Traffic{}
	if s.run(10 * time.Second); s.frames != 5*2*2 || len(s.told) > 0 {
		t.Errorf("with no queue, two links took %d frames in 10 s, and the controller was told %s", s.frames, s.lastTold())
	}
	s.get(2).clients.In, s.get(3).clients.In, s.frames = 0.05, 0.05, 0
	if s.run(10 * time.Second); s.frames != 0 {
		t.Errorf("two calls brought about %d frames", s.frames)
	}
}

func TestNobodyPollsUnlessTheMeshHasFairShares(t *testing.T) {
	s := newSite(t, 1)
	s.get(1).SetSharing(wire.Sharing{})
	s.run(time.Second)
	s.hold(1, 2)
	if s.run(5 * time.Second); s.frames != 0 || s.get(2).Ceiling().Up != 0 {
		t.Errorf("%d frames were sent, and the ceiling is %v", s.frames, s.get(2).Ceiling())
	}
}

func TestACeilingReachesItsRouterAndIsLifted(t *testing.T) {
	s := newSite(t, 1, 2, 2)
	s.get(4).clients = wire.Traffic{} // its connections may be with another gateway
	s.run(time.Second)
	s.hold(0.5, 3, 4)
	s.run(2500 * time.Millisecond)
	if got := [...]float64{s.get(2).Ceiling().Up, s.get(3).Ceiling().Up, s.get(4).Ceiling().Up}; got != [...]float64{0, 0.5, 0.5} {
		t.Errorf("the ceilings are %v", got)
	}
	s.hold(0.5)
	if s.run(1500 * time.Millisecond); s.get(3).Ceiling().Up != 0 {
		t.Errorf("the ceiling stays at %v", s.get(3).Ceiling().Up)
	}
}

func TestCeilingsExpireWithoutTheControllerOrTheParent(t *testing.T) {
	s := newSite(t, 1, 1)
	s.run(time.Second)
	s.hold(0.5, 2, 3)
	s.run(2500 * time.Millisecond)
	s.get(3).broken = true
	if s.run(wire.CeilingLife / 2); s.get(2).Ceiling().Up == 0 || s.get(3).Ceiling().Up == 0 {
		t.Error("a short silence has lifted a ceiling")
	}
	s.run(wire.CeilingLife / 2)
	for _, r := range s.routers {
		if len(r.ceilings) > 0 {
			t.Errorf("router %d still has %v", r.id, r.ceilings)
		}
	}
}

func TestALargeSubtreeTakesTurns(t *testing.T) {
	const count = 3 * wire.MaxPolled
	parents, ids := []wire.NodeID{1}, []wire.NodeID{2}
	for i := range wire.NodeID(count) {
		parents, ids = append(parents, 2+i/8), append(ids, 3+i)
	}
	s := newSite(t, parents...)
	s.run(tick)
	s.hold(100_000, ids...)
	s.run(8 * time.Second)
	heard := map[wire.NodeID]bool{}
	for _, usages := range s.told {
		for _, u := range usages.Routers {
			heard[u.Router] = true
		}
	}
	for _, id := range ids {
		if !heard[id] || s.get(id).Ceiling().Up == 0 {
			t.Fatalf("router %d: heard of: %v; ceiling %v", id, heard[id], s.get(id).Ceiling().Up)
		}
	}
}
