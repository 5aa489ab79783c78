package protocol

import (
	"slices"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

// Stop starts saying goodbye, so that neighbours repair at once and the next
// run need not wait for this one's children to let go.
func (n *Node) Stop(now Instant) { n.stopping = min(n.stopping, now) }

// Stopped reports whether every neighbour has answered the goodbye, or must have noticed.
func (n *Node) Stopped() bool { return n.withdrawn && n.owesNothing() }

// childlessAt is when no child of an earlier run can still point here.
func (n *Node) childlessAt() Instant {
	if n.config.Crashed {
		return letGo
	}
	return kernelLag // they had a goodbye, or a whole reboot
}

// withdraw says goodbye on spare links first, and on tree links last. A spare
// neighbour may have vanished unnoticed, and traffic need not wait for it.
func (n *Node) withdraw() {
	for _, l := range n.links {
		if parent, child := n.relation(l); !parent && !child {
			n.dismiss(l)
		}
	}
	if n.owesNothing() || n.Due(n.stopping+letGo) {
		n.withdrawn = true
		for _, t := range n.trees {
			t.take(nil, false)
		}
		for _, l := range n.links {
			n.dismiss(l)
		}
	}
	n.Due(max(n.childlessAt(), n.unnoticedUntil))
	for _, l := range n.links {
		if n.owedGoodbye(l) && n.Due(l.goodbyeAt) {
			worth := neighbour.Repair
			if n.withdrawn {
				worth = neighbour.Vital // traffic now waits for it
			}
			n.sendTo(l, &wire.Packet{Goodbye: true, Probe: &wire.Probe{Sent: n.Now}}, worth)
			l.goodbyeAt = n.After(max(quickResend, (n.Now-l.dismissedAt)/2))
		}
	}
}

// dismiss ends all talk on a link but goodbyes.
func (n *Node) dismiss(l *link) {
	if l.dismissed {
		return
	}
	n.fail(l)
	l.dismissed, l.dismissedAt = true, n.Now
	if l.FoundAt() > n.stopping {
		l.dismissedAt = n.stopping // it has had no answer since
	}
}

func (n *Node) owesNothing() bool {
	return n.Now >= max(n.childlessAt(), n.unnoticedUntil) && !slices.ContainsFunc(n.links, n.owedGoodbye)
}

func (n *Node) owedGoodbye(l *link) bool {
	// A neighbour that has changed its address hears the goodbye at its new one.
	moved := func(other *link) bool {
		return other.left && other.Peer == l.Peer && other.Medium == l.Medium && l.HeardAt() < other.FoundAt()
	}
	return l.dismissed && n.Now < l.dismissedAt+letGo && l.mayTrustUs(l.dismissedAt) && !slices.ContainsFunc(n.links, moved)
}

// mayTrustUs reports whether the other end may have the link up, and so be a
// child. It can be before this end does, and for as long as one answer lasts after.
func (l *link) mayTrustUs(now Instant) bool {
	return !l.left && !l.replaced && (l.Up() || l.unicast > 0 && now < l.HeardAt()+neighbour.LongestTrust)
}

// receiveGoodbye takes a packet on a link at which either end is stopping.
func (n *Node) receiveGoodbye(l *link, p *wire.Packet) {
	if !p.Goodbye {
		return
	}
	if p.Probe != nil {
		n.sendTo(l, &wire.Packet{Goodbye: true}, neighbour.Vital)
	}
	n.fail(l)
	l.left = true
}
