package protocol

import (
	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
)

// Stop starts saying goodbye, so that neighbours repair at once and the next
// run need not wait for this one's children to let go.
func (n *Node) Stop(now Instant) { n.stopping = min(n.stopping, now) }

// Stopped reports whether every neighbour has answered the goodbye, or must have noticed.
func (n *Node) Stopped() bool { return n.withdrawn && n.owesNothing() }

// withdraw says goodbye on spare links first, and on tree links last. A spare
// neighbour may have vanished unnoticed, and traffic need not wait for it.
func (n *Node) withdraw() {
	for _, l := range n.table.Links {
		if !n.related(l) {
			n.table.Dismiss(l, n.stopping)
		}
	}
	if n.owesNothing() || n.Due(n.stopping+adjacency.LetGo) {
		n.withdrawn = true
		for _, t := range n.trees {
			t.Leave()
		}
		for _, l := range n.table.Links {
			n.table.Dismiss(l, n.stopping)
		}
	}
	n.Due(n.unnoticedUntil())
	if n.withdrawn {
		n.table.SayGoodbyes(neighbour.Vital) // traffic now waits for them
	} else {
		n.table.SayGoodbyes(neighbour.Repair)
	}
}

// unnoticedUntil is when the neighbours that get no goodbye, and the children of an earlier run, must have let go.
func (n *Node) unnoticedUntil() Instant { return max(n.config.childlessAt(), n.table.UnnoticedUntil()) }

func (n *Node) owesNothing() bool { return n.Now >= n.unnoticedUntil() && !n.table.OwesGoodbyes() }
