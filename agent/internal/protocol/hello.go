package protocol

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

const (
	helloInterval = time.Second
	// A new neighbour gets a run of quick hellos, so that its cost is known early.
	quickHellos   = 12
	quickInterval = 80 * time.Millisecond
	// newsGap is the least time between hellos that news brings forward.
	newsGap = 2 * time.Millisecond
	// Below this delivery, news is also sent by unicast, which a radio retries.
	poorDelivery = 0.9
)

// newsRepeats are the gaps before news is multicast again, in case it was lost.
var newsRepeats = [...]time.Duration{60 * time.Millisecond, 250 * time.Millisecond}

// InterfaceIndex is the kernel's number for an interface.
type InterfaceIndex int

// Interface is a mesh interface that is ready for use.
type Interface struct {
	Index   InterfaceIndex
	Address netip.Addr // link-local
	MTU     int
	// Cost, if set, is that of a link on it that loses nothing.
	Cost float64
	// Neighbours are greeted by unicast too.
	Neighbours []netip.Addr
}

// Hop is a neighbour's link-local address on an interface.
type Hop struct {
	Interface InterfaceIndex
	Address   netip.Addr
}

// radio is the state of one interface, whether or not it is wireless.
type radio struct {
	Interface
	sequence        uint16
	helloAt, saidAt Instant
	quick, repeats  int
	speeds          speeds
}

// SetInterfaces replaces the interfaces. Links on those that are gone fail at once.
func (n *Node) SetInterfaces(now Instant, interfaces []Interface) {
	n.now = now
	var kept []*radio
	for _, i := range interfaces {
		r := n.radio(i.Index)
		if r == nil || r.Address != i.Address {
			r = &radio{quick: quickHellos, helloAt: now}
		}
		r.Interface = i
		kept = append(kept, r)
	}
	n.interfaces = kept
	n.forget(func(l *link) bool { return !slices.Contains(kept, l.radio) })
}

func (n *Node) radio(index InterfaceIndex) *radio {
	for _, r := range n.interfaces {
		if r.Index == index {
			return r
		}
	}
	return nil
}

// spreadNews tells the neighbours now that an announcement has changed.
func (n *Node) spreadNews() {
	for _, r := range n.interfaces {
		r.helloAt, r.repeats = min(r.helloAt, r.saidAt+newsGap), len(newsRepeats)
	}
}

// greet sends the hellos that are due.
func (n *Node) greet() {
	for _, r := range n.interfaces {
		if !n.due(r.helloAt) {
			continue
		}
		r.sequence++
		hello, announcements := &wire.Hello{Sequence: r.sequence}, n.announcements()
		for _, l := range n.links {
			if l.radio != r {
				continue
			}
			if len(hello.Heard) < wire.MaxHeard && (l.up || n.now-l.heardAt < probeBackoffLimit) {
				hello.Heard = append(hello.Heard, wire.Heard{Link: l.tag, Delivery: uint8(255 * l.hellos.delivery())})
			}
			poor := l.hellos.known() && l.sendDelivery(n.now) < poorDelivery
			if l.up && (poor && r.repeats == len(newsRepeats) && n.related(l) || n.stopping != never) {
				l.compose().Announcements = announcements
			}
		}
		// A hello would renew the trust of a neighbour that missed the goodbye.
		if n.stopping == never {
			n.sendHello(r, &wire.Packet{Hello: hello, Announcements: announcements})
		}
		r.saidAt, r.helloAt = n.now, n.after(n.roughly(r.nextGap()))
	}
}

// sendHello gives every copy the same counter, so a neighbour that gets two counts one.
func (n *Node) sendHello(r *radio, p *wire.Packet) {
	n.send(Datagram{Packet: p, Hop: Hop{r.Index, wire.Group}})
	for _, address := range r.Neighbours {
		n.outbox = append(n.outbox, Datagram{Packet: p, Hop: Hop{r.Index, address}})
	}
	for _, l := range n.links {
		if l.radio == r && l.greetsAlone && n.now-l.heardAt < probeBackoffLimit && !slices.Contains(r.Neighbours, l.hop.Address) {
			n.outbox = append(n.outbox, Datagram{Packet: p, Hop: l.hop})
		}
	}
}

// SetGreetedAlone says that a neighbour's hello came by unicast. It is greeted so in turn.
func (n *Node) SetGreetedAlone(from Hop) {
	for _, l := range n.links {
		l.greetsAlone = l.greetsAlone || l.hop == from
	}
}

func (r *radio) nextGap() time.Duration {
	gap := helloInterval
	if r.quick > 0 {
		r.quick--
		gap = quickInterval
	}
	if r.repeats > 0 {
		gap = min(gap, newsRepeats[len(newsRepeats)-r.repeats])
		r.repeats--
	}
	return gap
}

func (n *Node) announcements() []wire.Announcement {
	all := make([]wire.Announcement, len(n.trees))
	for i, t := range n.trees {
		all[i] = t.shown
	}
	return all
}

// linkTag names one interface of one run of an agent.
func linkTag(boot wire.BootID, address netip.Addr) wire.Tag {
	raw := address.As16()
	return wire.Tag(max(1, uint32(mix(uint64(boot)^mix(binary.BigEndian.Uint64(raw[8:]))))))
}

func nodeTag(id wire.NodeID) wire.Tag { return wire.Tag(max(1, uint32(id))) }

// mix is the finaliser of SplitMix64. It spreads bits; it keeps no secret.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
