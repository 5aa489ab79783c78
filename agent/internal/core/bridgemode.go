package core

import (
	"fmt"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/clients"
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/guard"
	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/agent/internal/routes"
	"github.com/copse-mesh/copse/internal/wire"
)

// bridgeMode is one segment. It joins the clients' bridges with tunnels along the backbone, and guards their ports against loops and harmful hosts.
type bridgeMode struct {
	node    *protocol.Node
	host    *host.View
	guard   *guard.Guard
	verdict guard.Verdict
	found   clients.Findings
	// desired is as of the last order.
	desired routes.Desired
	// moved means that the watch over the hosts has yet to hear of a new view.
	moved bool
}

func newBridgeMode(node *protocol.Node, self wire.Peer, segment string, crashed bool) *bridgeMode {
	return &bridgeMode{node: node, guard: guard.New(self, segment, crashed)}
}

func (b *bridgeMode) follow(now clock.Instant, v *host.View) {
	var ports []guard.Port
	own, _ := v.BridgePorts()
	for _, i := range own {
		ports = append(ports, guard.Port{Index: uint32(i.Index), Name: i.Name, Running: i.Running})
	}
	b.host, b.moved = v, true
	if v.All != nil { // else there has been no survey, and after a crash the first ports must listen before they open
		b.guard.SetPorts(now, ports)
	}
}

func (b *bridgeMode) receive(now clock.Instant, index int, frame wire.Frame) {
	if index == b.host.Named(b.host.Bridge).Index {
		index = 0
	}
	b.guard.Receive(now, uint32(index), frame)
}

func (b *bridgeMode) step(now clock.Instant, out *Output) (changed bool) {
	b.guard.SetLinked(now, b.node.Linked())
	frames, wake := b.guard.Step(now)
	asked := SegmentOutput{Name: b.host.Segment, Frames: frames, Handovers: b.guard.Handovers()}
	out.wakeBy(wake)
	was := b.verdict
	b.verdict = b.guard.Verdict()
	if changed = !was.Equal(b.verdict); changed || b.moved {
		asked.Scene, b.moved = b.scene(), false
	}
	out.Segments = append(out.Segments, asked)
	return changed
}

// scene leaves out the ports by which other hosts' frames come back.
func (b *bridgeMode) scene() *clients.Scene {
	v := b.host
	bridge := v.Named(v.Bridge)
	own, tunnels := v.BridgePorts()
	s := &clients.Scene{
		Bridge: bridge.Index, Gateways: bridge.Routers, LinkLocal: v.SpareLinkLocal(),
		Guards: v.GuardsClients, Linked: len(tunnels) > 0, Guests: b.verdict.Guests, Resets: b.verdict.Resets,
	}
	copy(s.MAC[:], bridge.MAC)
	b.describeTree(s, tunnels)
	for _, p := range bridge.Addresses {
		// Every bridge has a link-local address. It counts once it is used.
		if !p.Addr().IsLinkLocalUnicast() {
			s.Addresses = append(s.Addresses, p.Addr())
		}
	}
	for _, i := range own {
		blocked := slices.ContainsFunc(b.verdict.Blocks, func(b guard.Block) bool { return b.Port == i.Name })
		if i.Running && !blocked && i.Name != b.verdict.Lifeline && !slices.Contains(b.verdict.Reflecting, i.Name) {
			s.Ports = append(s.Ports, clients.Port{Index: i.Index, Name: i.Name, Trusted: slices.Contains(v.TrustedPorts, i.Name)})
		}
	}
	return s
}

// SetHosts takes each change in what the watch over a segment's hosts has found.
func (c *Core) SetHosts(segment string, found clients.Findings) {
	if b := c.segments.named(segment); b != nil {
		c.kernel.stale = c.kernel.stale || !slices.Equal(found.Reserved, b.found.Reserved)
		b.found = found
	}
}

func (b *bridgeMode) fill(f *policy.Facts) {
	f.Verdict, f.Reserved = b.verdict, b.found.Reserved
	b.desired, b.moved = f.Desired, true
}

func (b *bridgeMode) problems() (problems []string) {
	own, _ := b.host.BridgePorts()
	for _, i := range own {
		if slices.Contains(b.host.Interfaces, i.Name) {
			problems = append(problems, fmt.Sprintf("mesh interface %s is a port of bridge %s; take it out", i.Name, b.host.Bridge))
		}
	}
	for _, block := range b.verdict.Blocks {
		other := "router " + block.Router.String()
		if block.Router == b.host.ID {
			other = "another port of this router"
		}
		if block.Loops {
			problems = append(problems, fmt.Sprintf("port %s is blocked, as the switches behind it are cabled in a loop", block.Port))
		} else if block.Segment != b.host.Segment {
			problems = append(problems, fmt.Sprintf("port %s is blocked, as it is cabled to %s at %s; keep the two segments on separate switches or VLANs", block.Port, describeSegment(block.Segment), other))
		} else if block.Router != 0 {
			problems = append(problems, fmt.Sprintf("port %s is blocked to break a loop: it shares a switch with %s", block.Port, other))
		}
	}
	for _, port := range b.verdict.Reflecting {
		problems = append(problems, fmt.Sprintf("port %s gets its own frames back, and they are dropped; turn off hairpin mode or bridging on what is behind it", port))
	}
	return append(problems, b.found.Problems...)
}
