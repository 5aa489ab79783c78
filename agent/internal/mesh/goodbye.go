package mesh

import (
	"slices"

	"github.com/copse-mesh/copse/internal/wire"
)

// Stop starts saying goodbye, so that neighbours repair at once and the next
// run need not wait for this one's children to let go.
func (n *Node) Stop(now Instant) {
	n.stopping = min(n.stopping, now)
	for _, l := range n.links {
		l.liveness.nextAt = now
	}
	for _, t := range n.trees {
		t.take(nil, false)
	}
}

// childlessAt is when no child of an earlier run can still point here.
func (n *Node) childlessAt() Instant {
	if n.config.Crashed {
		return letGo
	}
	return kernelLag // they had a goodbye, or a whole reboot
}

// Stopped reports whether every neighbour has answered the goodbye, or must have noticed.
func (n *Node) Stopped() bool {
	return n.stopping != never && n.now >= max(n.childlessAt(), n.unnoticedUntil) && !slices.ContainsFunc(n.links, n.owedGoodbye)
}

func (n *Node) owedGoodbye(l *link) bool { return n.now < n.stopping+letGo && l.mayTrustUs(n.stopping) }

// mayTrustUs reports whether the other end may have the link up, and so be a
// child. It can be before this end does, and for as long as one answer lasts after.
func (l *link) mayTrustUs(now Instant) bool {
	return !l.left && !l.replaced && (l.up || l.unicast > 0 && now < l.heardAt+longestTrust)
}

func (n *Node) sayGoodbye() {
	n.due(max(n.childlessAt(), n.unnoticedUntil))
	for _, l := range n.links {
		if c := &l.liveness; n.owedGoodbye(l) && n.due(c.nextAt) {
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
