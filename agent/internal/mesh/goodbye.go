package mesh

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// goodbyePatience is how long a neighbour that is no child may take to answer a goodbye.
const goodbyePatience = 300 * time.Millisecond

// Stop starts saying goodbye, so that neighbours repair at once and the next
// run need not wait for this one's children to let go.
func (n *Node) Stop(now Instant) { n.stopping = min(n.stopping, now) }

// Stopped reports whether every neighbour has been told, or must have noticed.
func (n *Node) Stopped() bool {
	return n.stopping != never && !slices.ContainsFunc(n.links, func(l *link) bool { return l.up })
}

func (n *Node) sayGoodbye() {
	for _, l := range n.links {
		patience := goodbyePatience
		if _, child := n.relation(l); child {
			patience = letGo
		}
		if l.up && n.due(n.stopping+patience) {
			l.up = false
		}
		if c := &l.liveness; l.up && n.due(c.nextAt) {
			n.sendTo(l, &wire.Packet{Goodbye: true, Probe: &wire.Probe{Sent: n.now}})
			c.nextAt = n.after(2 * urgentSpacing)
		}
	}
}

// receiveGoodbye takes a packet on a link at which either end is stopping.
func (n *Node) receiveGoodbye(l *link, p *wire.Packet) {
	if !p.Goodbye {
		return
	}
	if p.Probe != nil {
		n.sendTo(l, &wire.Packet{Goodbye: true})
	}
	n.fail(l)
	l.left = true
}
