package traffic

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// framing is the share of an uplink's bytes that a gateway cannot put down to its own clients
// with any confidence, as the uplink and the mesh wrap the same packets differently.
const framing = 0.05

const mostTalkers = 256

// Gauge measures the traffic of a router's clients, of each link and of the uplink.
// The interfaces' counters give the totals, and samples say whose they are. The zero value is ready.
type Gauge struct {
	readAt  clock.Instant
	ports   map[neighbour.InterfaceIndex]*port
	clients window
	links   map[neighbour.Hop]*window
	uplink  uplinkGauge
	// talkers has the bytes of the router's own clients, in bridge mode: of this reading so far, and of the last.
	talkers, talked map[netip.Addr]float64
	// Problem says why the traffic is not being measured.
	Problem string
}

// port gathers one interface's readings, from one of the gauge's to the next.
type port struct {
	last    *driver.Counters
	counted volume
	// Of the bytes that the samples stand for, own are between this router's prefixes and
	// the Internet, and relayed between other routers' and the Internet.
	sampled, own, relayed volume
	peers                 map[MAC]volume
}

// add reports whether the sample is of a client on the router's bridge.
func (p *port) add(s Sample, v *host.View) (talker bool) {
	p.sampled.add(s)
	peer := p.peers[s.Peer]
	peer.add(s)
	p.peers[s.Peer] = peer

	if inner := s.Inner; inner.Near.IsValid() {
		s.Size -= min(s.Size, driver.OverlayOverhead)
		if talker = inner.Own && v.OffSegment(inner.Far); talker {
			p.own.add(s)
		} else if v.OffSegment(inner.Near) && !v.OffSegment(inner.Far) {
			p.relayed.add(s)
		}
		return talker
	}
	near, far := s.To, s.From
	if s.Outgoing {
		near, far = far, near
	}
	outside := func(a netip.Addr) bool { return a.IsGlobalUnicast() && !v.InMesh(a) }
	switch {
	case within(v.Prefixes, near) && outside(far):
		p.own.add(s)
	case within(v.Ranges, far) && outside(near):
		p.relayed.add(s)
	}
	return false
}

func (p *port) count(c driver.Counters) {
	if was := p.last; was != nil && c.Received >= was.Received && c.Sent >= was.Sent { // else a driver's count has wrapped
		p.counted = p.counted.plus(volume{float64(c.Received - was.Received), float64(c.Sent - was.Sent)})
	}
	p.last = &c
}

// Read takes a reading. The rates move on with the first that has counters once readInterval has passed.
func (g *Gauge) Read(now clock.Instant, r Reading, v *host.View, links []protocol.LinkStatus) {
	if g.ports == nil {
		g.ports, g.talkers = map[neighbour.InterfaceIndex]*port{}, map[netip.Addr]float64{}
	}
	counted := len(r.Ports) == 0
	for _, read := range r.Ports {
		p := g.ports[read.Index]
		if p == nil {
			p = &port{peers: map[MAC]volume{}}
			g.ports[read.Index] = p
		}
		for _, s := range read.Samples {
			if p.add(s, v) && len(g.talkers) < mostTalkers {
				g.talkers[s.Inner.Near] += s.bytes()
			}
		}
		if read.Counters != nil {
			p.count(*read.Counters)
		}
		counted = counted || read.Counters != nil || read.Refusal != nil
	}
	if counted && now >= g.readAt+readInterval {
		g.conclude(now, r, v, links)
	}
}

func (g *Gauge) conclude(now clock.Instant, r Reading, v *host.View, links []protocol.LinkStatus) {
	toMbit := 8e-6 / (now - g.readAt).Seconds()
	ports, oldLinks := g.ports, g.links
	g.readAt, g.ports, g.links, g.Problem = now, make(map[neighbour.InterfaceIndex]*port, len(ports)), make(map[neighbour.Hop]*window, len(links)), ""
	g.talked, g.talkers = g.talkers, map[netip.Addr]float64{}
	var own, relayed, uplink volume
	for _, read := range r.Ports {
		p := ports[read.Index]
		if v.IsUplink(v.Indexed(read.Index).Name) {
			uplink = uplink.plus(p.counted.times(volume{toMbit, toMbit}))
		}
		if read.Refusal != nil {
			g.Problem = "traffic is not measured, so plans cannot allow for it: " + read.Refusal.Error()
		}
		scale := volume{toMbit * p.counted.in / max(p.sampled.in, 1), toMbit * p.counted.out / max(p.sampled.out, 1)}
		own, relayed = own.plus(p.own.times(scale)), relayed.plus(p.relayed.times(scale))
		for _, l := range links {
			if l.Hop.Interface == read.Index {
				w := cmp.Or(oldLinks[l.Hop], new(window))
				w.push(p.peers[r.MACs[l.Hop]].times(scale))
				g.links[l.Hop] = w
			}
		}
		clear(p.peers)
		*p, g.ports[read.Index] = port{last: p.last, peers: p.peers}, p
	}
	g.uplink.add(now, uplink)
	// What a gateway's own clients use never crosses the mesh. What it relays goes out where it came in.
	g.clients.push(own.plus(volume{rest(uplink.in, relayed.out), rest(uplink.out, relayed.in)}))
}

func rest(whole, part float64) float64 {
	if whole-part < framing*whole {
		return 0
	}
	return whole - part
}

// Clients is the Internet traffic of the router and its clients.
func (g *Gauge) Clients() wire.Traffic { return g.clients.mean() }

// Link is all the traffic on a link.
func (g *Gauge) Link(hop neighbour.Hop) wire.Traffic {
	if w := g.links[hop]; w != nil {
		return w.mean()
	}
	return wire.Traffic{}
}

// SetRoundTrip notes how long a check of the uplink took.
func (g *Gauge) SetRoundTrip(now clock.Instant, took time.Duration) { g.uplink.hear(now, took) }

// ForgetUplink is for when another line takes over.
func (g *Gauge) ForgetUplink() { g.uplink = uplinkGauge{rates: g.uplink.rates} }

// SetShared says what fair shares hold the uplink to. Zero is no limit.
func (g *Gauge) SetShared(rates wire.Traffic) { g.uplink.shared = rates }

// Describe adds what was measured of the uplink.
func (g *Gauge) Describe(u *wire.Uplink) {
	u.Traffic, u.Estimate, u.Full = g.uplink.rates.mean(), rounded(g.uplink.estimate), g.uplink.full
	u.Shared = g.uplink.shared
}
