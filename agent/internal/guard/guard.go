// Package guard keeps the clients' side of a bridged mesh free of loops, as a
// pure state machine. Each client port probes for other routers' ports on its
// switch. Of those that hear each other, one stays open and the rest stand by.
//
// It also tells the whole mesh when clients may have moved without a word.
package guard

import (
	"math"
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// Instant is the time since the agent started.
type Instant = time.Duration

const never Instant = math.MaxInt64

// aloneAfter outlasts a repair, so that one does not hand a switch to another router.
const aloneAfter = time.Second

// Port is a port of the clients' bridge that is no tunnel.
type Port struct {
	Index   uint32
	Name    string
	Running bool
}

// Outgoing is a frame to send out of a port, or into the bridge if Port is zero.
type Outgoing struct {
	Port  uint32
	Frame wire.Frame
}

// Block is a port that must not forward.
type Block struct {
	Port string
	// Router serves the port's switch instead. It is zero while the port only listens.
	Router wire.NodeID
	// Loops means that the loop is wholly behind the port.
	Loops bool
	// Segment is the one that Router serves the switch for. It is not the guard's own if two are cabled together.
	Segment string
}

// Handover says that another router now serves a port's switch, which still knows some hosts by that port:
// this router's own clients, or else those of the rest of the mesh.
type Handover struct {
	From wire.Stamp
	Own  bool
}

// Verdict is what the guard wants of the kernel.
type Verdict struct {
	Blocks []Block
	// Reflecting names the open ports that send frames back.
	Reflecting []string
	// Lifeline names the port, if any, that is the only way to the mesh.
	Lifeline string
	// Guests are the routers whose lifelines may lead to this one.
	Guests []wire.NodeID
	// Flushes rises when the addresses learned on the tunnels may be wrong, and Resets when any may be.
	Flushes, Resets uint64
}

// Equal reports whether two verdicts want the same.
func (v Verdict) Equal(other Verdict) bool {
	return v.Flushes == other.Flushes && v.Resets == other.Resets && slices.Equal(v.Blocks, other.Blocks) &&
		slices.Equal(v.Reflecting, other.Reflecting) && v.Lifeline == other.Lifeline && slices.Equal(v.Guests, other.Guests)
}

// Guard is one router's state for one segment. The Set methods and Receive only record; Step decides.
type Guard struct {
	self    wire.Peer
	segment string
	// wary makes the first ports stand by until they have listened.
	wary, started bool

	now, wake Instant
	outbox    []Outgoing
	handovers []Handover

	ports   []*port
	alone   bool
	aloneAt Instant
	notices notices
	verdict Verdict
}

// New returns a guard with no ports, for the segment of that name. After a crash, a port may be blocked for a
// reason that this run has yet to hear.
func New(self wire.Peer, segment string, crashed bool) *Guard {
	return &Guard{self: self, segment: segment, wary: crashed, alone: true}
}

// SetPorts replaces the ports.
func (g *Guard) SetPorts(now Instant, ports []Port) {
	moved := false
	kept := make([]*port, len(ports))
	for i, next := range ports {
		p := g.port(next.Index)
		if p == nil {
			p = &port{standby: g.wary && !g.started, contestedAt: now}
		}
		if p.Running != next.Running {
			moved = true
			p.hurry(now)
		}
		p.Port, kept[i] = next, p
	}
	moved = moved || slices.ContainsFunc(g.ports, func(p *port) bool { return p.Running && !slices.Contains(kept, p) })
	if moved && g.started {
		g.notices.start(now)
	}
	g.ports, g.started = kept, true
}

// SetLinked says whether the router has a parent or a child in the backbone.
func (g *Guard) SetLinked(now Instant, linked bool) {
	if linked {
		g.aloneAt = never
	} else if g.aloneAt == never {
		g.aloneAt = now + aloneAfter
	}
}

// Receive takes an authenticated frame that arrived on a port, or through the bridge if that is zero.
func (g *Guard) Receive(now Instant, index uint32, f wire.Frame) {
	g.now = now
	switch p := g.port(index); {
	case f.Kind == wire.FrameFlush && index == 0:
		g.heed(f)
	case f.Kind != wire.FrameFlush && p != nil:
		g.hear(p, f)
	}
}

// Step returns what to send, valid until the next call, and when to step again.
func (g *Guard) Step(now Instant) (send []Outgoing, wake Instant) {
	g.now, g.wake, g.handovers = now, never, nil
	if alone := g.due(g.aloneAt); alone != g.alone {
		g.alone = alone
		for _, p := range g.ports {
			if len(p.rivals) > 0 {
				p.hurry(now)
			}
		}
	}
	for _, p := range g.ports {
		g.age(p)
		g.ageEchoes(p)
		g.contest(p)
		g.probe(p)
	}
	g.block()
	g.notify()
	send, g.outbox = g.outbox, g.outbox[:0]
	return send, g.wake
}

// Verdict is as of the last step. It shares nothing that the guard will change.
func (g *Guard) Verdict() Verdict { return g.verdict }

// block closes the ports that stand by. A router that is alone can close no
// loop through the mesh, so it keeps one open: that is its clients' only way out.
func (g *Guard) block() {
	next := Verdict{Flushes: g.verdict.Flushes, Resets: g.verdict.Resets}
	for _, p := range g.ports {
		block, best := Block{Port: p.Name, Segment: g.segment}, p.best()
		if best != nil {
			block.Router, block.Segment = best.node, best.segment
		}
		switch {
		case p.echoes.loops:
			next.Blocks = append(next.Blocks, Block{Port: p.Name, Loops: true})
			continue
		case !p.standby:
		case block.Segment != g.segment:
			next.Blocks, p.carried = append(next.Blocks, block), carriesNothing
			continue
		case g.alone && next.Lifeline == "" && p.Running && best != nil && (!best.alone || best.node < g.self.ID):
			next.Lifeline = p.Name
		default:
			next.Blocks = append(next.Blocks, block)
			g.handOver(p, carriesNothing)
			continue
		}
		for _, r := range p.rivals {
			if r.alone && r.segment == g.segment {
				next.Guests = append(next.Guests, r.node)
			}
		}
		if p.echoes.reflects {
			next.Reflecting = append(next.Reflecting, p.Name)
		}
		if p.standby {
			g.handOver(p, carriesOwn)
		} else {
			p.carried = carriesMesh
		}
	}
	was := g.verdict
	g.verdict = next
	if !slices.EqualFunc(next.Blocks, was.Blocks, func(a, b Block) bool { return a.Port == b.Port }) || !slices.Equal(next.Reflecting, was.Reflecting) {
		g.unsettle()
	}
}

// handOver waits until another port serves. A port that yields to end a loop has learned nothing that can be believed.
func (g *Guard) handOver(p *port, rest carriage) {
	if best := p.best(); p.carried != rest && best != nil && !best.standby {
		if own := p.carried == carriesOwn; own || p.carried == carriesMesh && g.alone {
			g.handovers = append(g.handovers, Handover{wire.Stamp{Peer: g.self, Port: p.Index, Sent: g.now}, own})
		}
		p.carried = rest
	}
}

// Handovers are those of the last step.
func (g *Guard) Handovers() []Handover { return g.handovers }

// unsettle follows a loop or a change of the open port: any bridge may have learned wrongly.
func (g *Guard) unsettle() {
	g.verdict.Resets++
	g.notices.reset = true
	g.notices.start(g.now)
}

func (g *Guard) port(index uint32) *port {
	for _, p := range g.ports {
		if p.Index == index {
			return p
		}
	}
	return nil
}

// due reports whether the time has come, and if not, arranges to wake for it.
func (g *Guard) due(at Instant) bool {
	if at > g.now {
		g.wake = min(g.wake, at)
	}
	return at <= g.now
}
