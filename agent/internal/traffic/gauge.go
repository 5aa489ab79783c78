package traffic

import (
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// framing is the share of an uplink's bytes that a gateway cannot put down to its own clients
// with any confidence, as the uplink and the mesh wrap the same packets differently.
const framing = 0.05

// Gauge measures the traffic of a router's clients, of each link and of the uplink.
// The interfaces' counters give the totals, and samples say whose they are. The zero value is ready.
type Gauge struct {
	readAt  clock.Instant
	ports   map[int]*port
	clients window
	links   map[neighbour.Hop]*window
	uplink  uplinkGauge
	// Problem says why the traffic is not being measured.
	Problem string
}

// port follows one interface. Its tap is nil for the uplink, or if the kernel refused one.
type port struct {
	tap            *tap
	refusal        error
	received, sent uint64
}

// shares divides an interface's bytes.
type shares struct {
	all volume
	// own is between this router's prefixes and the Internet, and relayed between other routers' and the Internet.
	own, relayed volume
	peers        map[[6]byte]volume
}

func (sh *shares) add(s sample, r *policy.Router) {
	sh.all.add(s)
	peer := sh.peers[s.peer]
	peer.add(s)
	sh.peers[s.peer] = peer

	near, far := s.to, s.from
	if s.outgoing {
		near, far = far, near
	}
	outside := func(a netip.Addr) bool { return a.IsGlobalUnicast() && !r.Network.Contains(a) && !within(r.Ranges, a) }
	switch {
	case within(r.Prefixes, near) && outside(far):
		sh.own.add(s)
	case within(r.Ranges, far) && outside(near):
		sh.relayed.add(s)
	}
}

func within(prefixes []netip.Prefix, address netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(address) })
}

// Read takes a reading if one is due, and returns when the next is.
func (g *Gauge) Read(now clock.Instant, kernel *driver.Driver, r *policy.Router, host policy.Host, links []protocol.LinkStatus) clock.Instant {
	if now < g.readAt+readInterval && g.ports != nil {
		return g.readAt + readInterval
	}
	toMbit := 8e-6 / max(now-g.readAt, readInterval).Seconds()
	old, oldLinks := g.ports, g.links
	g.readAt, g.ports, g.links = now, map[int]*port{}, make(map[neighbour.Hop]*window, len(links))
	g.Problem = ""
	var own, relayed, uplink volume
	for _, i := range host.All {
		meshed := slices.Contains(r.Interfaces, i.Name)
		tapped := meshed || i.Tunnel && r.Mode == wire.ModeRoute
		if !i.Running || !tapped && i.Name != r.Uplink {
			continue
		}
		p, bytes := g.follow(old, i.Index, tapped, kernel)
		if i.Name == r.Uplink {
			uplink = bytes.times(volume{toMbit, toMbit})
		}
		if p.refusal != nil {
			g.Problem = "traffic is not measured, so plans cannot allow for it: " + p.refusal.Error()
		}
		if p.tap == nil {
			continue
		}
		sh := shares{peers: map[[6]byte]volume{}}
		p.tap.drain(func(s sample) { sh.add(s, r) })
		_ = p.tap.setQuantum(quantumFor(bytes.in+bytes.out, byBytes)) // the old one serves, if less well
		scale := volume{toMbit * bytes.in / max(sh.all.in, 1), toMbit * bytes.out / max(sh.all.out, 1)}
		own, relayed = own.plus(sh.own.times(scale)), relayed.plus(sh.relayed.times(scale))
		for _, l := range links {
			if int(l.Hop.Interface) != i.Index {
				continue
			}
			w := oldLinks[l.Hop]
			if w == nil {
				w = new(window)
			}
			var mac [6]byte
			if len(sh.peers) > 0 {
				copy(mac[:], kernel.NeighbourMAC(i.Index, l.Hop.Address))
			}
			w.push(sh.peers[mac].times(scale))
			g.links[l.Hop] = w
		}
	}
	closeAll(old)
	g.uplink.add(now, uplink)
	// What a gateway's own clients use never crosses the mesh. What it relays goes out where it came in.
	g.clients.push(own.plus(volume{rest(uplink.in, relayed.out), rest(uplink.out, relayed.in)}))
	return now + readInterval
}

func rest(whole, part float64) float64 {
	if whole-part < framing*whole {
		return 0
	}
	return whole - part
}

// follow takes an interface's port out of old, or opens one, and returns the bytes since the last reading.
func (g *Gauge) follow(old map[int]*port, index int, tapped bool, kernel *driver.Driver) (p *port, bytes volume) {
	p, known := old[index]
	if delete(old, index); !known {
		p = &port{}
	}
	g.ports[index] = p
	if tapped && !known {
		p.tap, p.refusal = openTap(index, byBytes)
	}
	received, sent, err := kernel.Bytes(index)
	if err != nil {
		return p, bytes
	}
	if known && received >= p.received && sent >= p.sent { // else a driver's count has wrapped
		bytes = volume{float64(received - p.received), float64(sent - p.sent)}
	}
	p.received, p.sent = received, sent
	return p, bytes
}

// Close ends the sampling.
func (g *Gauge) Close() { closeAll(g.ports) }

func closeAll(ports map[int]*port) {
	for _, p := range ports {
		if p.tap != nil {
			p.tap.close()
		}
	}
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

// Describe adds what was measured of the uplink.
func (g *Gauge) Describe(u *wire.Uplink) {
	u.Traffic, u.Estimate, u.Full = g.uplink.rates.mean(), rounded(g.uplink.estimate), g.uplink.full
}
