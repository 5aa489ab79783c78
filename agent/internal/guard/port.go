package guard

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// After news a port probes at once, and then at gaps that double up to the interval.
	firstProbeGap = 30 * time.Millisecond
	probeInterval = 500 * time.Millisecond
	// freshness is how old a stamp may be when it comes back.
	freshness = time.Second
	// rivalMemory outlasts the tunnels of an agent that was killed, which forward until its neighbours let go.
	rivalMemory = 4 * time.Second
	// listenTime is how long a port must be the best before it opens, so that a rival can object.
	listenTime = 250 * time.Millisecond

	maxRivals = 64
	// maxAnswers in one probe interval keep a storm of old probes from being fed.
	maxAnswers = 4 * maxRivals
)

type port struct {
	Port
	rivals  []rival
	standby bool
	// contestedAt is when a better port was last known.
	contestedAt Instant

	probeAt Instant
	gap     time.Duration
	answers int
	echoes  echoes

	// carried is the traffic for which the switch has learned this port.
	carried carriage
}

type carriage uint8

const (
	carriesNothing carriage = iota
	// carriesOwn is for the router's own clients, when the switch is their way out.
	carriesOwn
	carriesMesh
)

// claim is a port's right to serve its switch.
type claim struct {
	segment        string
	alone, standby bool
	node           wire.NodeID
	port           uint32
}

// beats prefers a router that reaches the mesh, and of those the one that serves already.
// A switch that is cabled to two segments stays in the main one, or else in the first by name.
func (c claim) beats(other claim) bool {
	switch {
	case c.segment != other.segment:
		return c.segment < other.segment
	case c.alone != other.alone:
		return other.alone
	case c.standby != other.standby && !c.alone:
		return other.standby
	case c.node != other.node:
		return c.node < other.node
	}
	return c.port < other.port
}

type rival struct {
	claim
	// stamp is that of its latest frame. A notice with an earlier one is a replay.
	stamp   wire.Stamp
	heardAt Instant
}

func (p *port) best() (best *rival) {
	for i := range p.rivals {
		if r := &p.rivals[i]; best == nil || r.beats(best.claim) {
			best = r
		}
	}
	return best
}

func (p *port) hurry(now Instant) { p.probeAt, p.gap = now, firstProbeGap }

func (g *Guard) hear(p *port, f wire.Frame) {
	if f.From.Peer == g.self && f.From.Port == p.Index {
		g.hearEcho(p, f)
		return
	}
	if f.Kind == wire.FrameProbe {
		if p.answers++; p.answers <= maxAnswers {
			g.say(p, wire.FrameAnswer, f.From)
		}
		return
	}
	if f.Echo.Peer != g.self || f.Echo.Port != p.Index || g.now-f.Echo.Sent > freshness {
		return
	}
	if f.Kind == wire.FrameAnswer {
		g.say(p, wire.FrameConfirmation, f.From)
	}
	heard := rival{claim{f.Segment, f.Alone, f.Standby, f.From.Peer.ID, f.From.Port}, f.From, g.now}
	if i := slices.IndexFunc(p.rivals, func(r rival) bool { return r.node == heard.node && r.port == heard.port }); i >= 0 {
		p.rivals[i] = heard
	} else if len(p.rivals) < maxRivals {
		p.rivals = append(p.rivals, heard)
		g.unsettle()
	}
}

// contest yields at once, and takes over only after listening.
func (g *Guard) contest(p *port) {
	was, best := p.standby, p.best()
	if best != nil && best.beats(claim{g.segment, g.alone, p.standby, g.self.ID, p.Index}) {
		p.standby, p.contestedAt = true, never
	} else if p.standby {
		p.contestedAt = min(p.contestedAt, g.now)
		p.standby = !g.due(p.contestedAt + listenTime)
	}
	if p.standby != was {
		p.hurry(g.now)
	}
}

// age forgets the rivals that have fallen silent.
func (g *Guard) age(p *port) {
	p.rivals = slices.DeleteFunc(p.rivals, func(r rival) bool { return g.due(r.heardAt + rivalMemory) })
}

func (g *Guard) probe(p *port) {
	if !p.Running || !g.due(p.probeAt) {
		return
	}
	g.say(p, wire.FrameProbe, wire.Stamp{})
	p.probeAt, p.gap, p.answers, p.echoes.count = g.now+p.gap, min(2*p.gap, probeInterval), 0, 0
	g.due(p.probeAt)
}

func (g *Guard) say(p *port, kind wire.FrameKind, echo wire.Stamp) {
	// A released agent reads no segment, but never yields to a router that is alone.
	best := p.best()
	alone := g.alone || best != nil && best.segment < g.segment
	g.outbox = append(g.outbox, Outgoing{p.Index, wire.Frame{
		Kind: kind, From: wire.Stamp{Peer: g.self, Port: p.Index, Sent: g.now}, Echo: echo, Alone: alone, Standby: p.standby, Segment: g.segment,
	}})
}
