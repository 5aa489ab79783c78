package protocol

import (
	"slices"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

// Users' frames show that a link works. On one that has failed, they show that the neighbour has not noticed.

// Sender is a neighbour that may be exchanging users' frames with this router.
type Sender struct {
	Hop Hop
	// Up is of the link at this end, and Parent is in any tree.
	Up, Parent bool
}

// AppendSenders adds the neighbours that [Node.SetFrames] should tell of, each once.
func (n *Node) AppendSenders(senders []Sender) []Sender {
	for _, links := range [...][]*link{n.table.Links, n.table.Parked} {
		for _, l := range links {
			if !l.MayTrustUs(n.Now) && l.Fault() == "" {
				continue
			}
			i := slices.IndexFunc(senders, func(s Sender) bool { return s.Hop == l.Hop }) // two runs may share it
			if i < 0 {
				i, senders = len(senders), append(senders, Sender{Hop: l.Hop})
			}
			if l.Up() {
				senders[i].Up = true
				senders[i].Parent, _ = n.relation(l)
			}
		}
	}
	return senders
}

// SetFrames says what was seen on a link since the last call.
func (n *Node) SetFrames(now Instant, hop Hop, f Frames) {
	n.Now = now
	for _, l := range n.table.Links {
		if l.Hop != hop {
			continue
		}
		// A gateway that was left answers by the backbone and the shortcuts, as if the packets were its own.
		if t := n.tree(wire.Forest); t != nil && f.In+f.Out > 0 && t.Parent() != l && !t.subtree.IsChild(l) {
			f.Local = true
		}
		if l.HearFrames(f); !l.Up() && f.In > 0 && !l.Dismissed() && l.MayTrustUs(now) {
			l.Challenge(neighbour.Repair) // it may be sending on a route that is gone, and can be told only once the link is up
		}
	}
	// A neighbour need not notice that this router's interface went away, and may send on.
	for _, l := range n.table.Parked {
		if l.Hop == hop {
			l.HearFrames(f)
		}
	}
}

// InUse reports whether any link is, so that [Node.SetFrames] should be called often.
func (n *Node) InUse() bool { return slices.ContainsFunc(n.table.Links, (*link).Active) }
