package adjacency

import (
	"slices"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

// Every datagram leaves by this file, and draws on its interface's budget. One that finds
// no room counts as lost, so whoever would rather wait asks the budget first.

// Datagram is a packet to send.
type Datagram struct {
	Packet *wire.Packet
	// Hop is the neighbour, or the interface and [wire.Group].
	Hop neighbour.Hop
	// To is zero for a multicast.
	To wire.Peer
	// Reachable says that the neighbour answers, or has just asked, so the kernel need not check.
	Reachable bool
	// Echo, if set, sends the packet to this router's own address through Hop.
	Echo *Echo
}

// Echo says how a neighbour's kernel should return a packet. It is received from an address of that family.
type Echo struct {
	Family neighbour.Family
	Along  wire.Tree
}

type sender struct {
	// announced is this router's place in each tree that it joins.
	announced []wire.Announcement
	counter   uint64
	outbox    []Datagram
	// encoded is scratch space, for finding a datagram's size.
	encoded []byte
}

// Announce replaces what this router says of a tree. The trees must be first announced in order.
func (t *Table) Announce(a wire.Announcement) {
	if int(a.Tree) == len(t.announced) {
		t.announced = append(t.announced, a)
	}
	t.announced[a.Tree] = a
}

// Announcements returns a copy of this router's, for a packet.
func (t *Table) Announcements() []wire.Announcement { return slices.Clone(t.announced) }

// SpreadNews brings the next hellos forward, as an announcement has changed.
func (t *Table) SpreadNews() {
	for _, m := range t.Media {
		m.SpreadNews()
	}
}

// Compose returns the datagram that will go to the neighbour at the end of this step.
func (l *Link) Compose(worth neighbour.Worth) *wire.Packet {
	if l.draft == nil {
		l.draft, l.worth = &wire.Packet{}, worth
	}
	l.worth = max(l.worth, worth)
	return l.draft
}

// Flush sends all that has been composed for a neighbour as one datagram.
func (t *Table) Flush(l *Link) {
	if l.draft != nil {
		t.Send(l, l.draft, l.worth)
		l.draft = nil
	}
}

// Send sends a datagram of its own.
func (t *Table) Send(l *Link, p *wire.Packet, worth neighbour.Worth) {
	if p.Probe != nil {
		p.Probe.Unidentified = !l.identified
	}
	if size := t.stamp(p); p.Answer != nil && !p.Answer.Padded && l.Exacting() || l.Spend(size, worth) {
		t.outbox = append(t.outbox, Datagram{Packet: p, Hop: l.Hop, To: l.Peer, Reachable: l.Up() || p.Answer != nil})
	}
}

// SendEcho sends a packet to this router through the neighbour's kernel, and pays for both directions.
func (t *Table) SendEcho(l *Link, echo Echo, worth neighbour.Worth) {
	p := &wire.Packet{Answer: &wire.Answer{Sent: t.Now, Via: l.Tag}}
	if l.Spend(3*t.stamp(p), worth) {
		t.outbox = append(t.outbox, Datagram{Packet: p, Hop: l.Hop, To: t.Self, Echo: &echo})
	}
}

// SendHello multicasts a greeting, and copies it to the neighbours that multicast does not reach.
func (t *Table) SendHello(m *neighbour.Medium, g neighbour.Greeting) {
	// Every copy has the same counter, so a neighbour that gets two counts one.
	p := &wire.Packet{Hello: g.Hello, Announcements: t.Announcements()}
	size := t.stamp(p)
	for _, address := range slices.Insert(m.GreetedAlone(), 0, wire.Group) {
		if !g.Early || m.SpendMulticast(size, g.Worth) {
			t.outbox = append(t.outbox, Datagram{Packet: p, Hop: neighbour.Hop{Interface: m.Index, Address: address}})
		}
	}
}

// stamp completes a packet, and returns its size.
func (t *Table) stamp(p *wire.Packet) int {
	t.counter++
	p.From, p.Counter = t.Self, t.counter
	t.encoded = wire.Encode(t.encoded, p)
	return wire.SealedSize(t.encoded)
}

// Outgoing ends a step. What it returns is valid until more is sent.
func (t *Table) Outgoing() (send []Datagram) {
	for _, l := range t.Links {
		t.Flush(l)
	}
	send, t.outbox = t.outbox, t.outbox[:0]
	return send
}
