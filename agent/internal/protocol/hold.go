package protocol

import (
	"net/netip"
	"time"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
)

const (
	// rootHold is how long a root keeps a withdrawn prefix on its old path, for the new one to be made.
	rootHold = time.Second
	// lagHops is for how many slow kernels, one after another, a root's hold allows.
	lagHops = 30
	// longestHold ends a hold that the parent never settles.
	longestHold = 4*time.Second + lagHops*kernelLag
	// A child that has left repeats its leave for as long as it keeps its own holds. After leaveSilence it may have let go.
	leaveSilence = 2*slowResend + slowResend/5
	// leftHold is how long a hold keeps its path for a parent that was left, as former parents can wait for each other in a ring.
	// Where kernels lag by over quickKernel, a move needs the whole hold, so that takes a sign of a ring.
	leftHold, quickKernel = 550 * time.Millisecond, 50 * time.Millisecond
)

// hold is a withdrawn prefix that the parent may still send this way. Passing it
// back up would be a loop, so it stays on its old path, or is unreachable if that failed.
type hold struct {
	via   *link
	since Instant
	// dormant means that only a parent whose link failed may, and nothing comes from it. The kernel is then not told.
	dormant bool
}

// endHolds works from the root downwards: a node lets a prefix go once every parent that it told has.
func (t *tree) endHolds() {
	s := &t.subtree
	if len(s.held) == 0 {
		return
	}
	for p, was := range s.held {
		switch next, kept := t.review(p, was); {
		case !kept:
			delete(s.held, p)
			delete(t.claim.withdrawn, p)
		case next != was:
			s.held[p] = next
		default:
			continue
		}
		s.route(p, t.n.Now)
		t.revise()
	}
}

// review says what is to become of a hold.
func (t *tree) review(p netip.Prefix, h hold) (_ hold, kept bool) {
	n := t.n
	var left, lapsed bool
	for i := range t.leaving {
		if old := &t.leaving[i]; old.relies(p) {
			left, lapsed = left || !old.lapsed || n.sendsUnaware(old.parent), lapsed || old.lapsed
		}
	}
	awaited := left || t.claim.relies(p) || t.root && h.via != nil && !n.Due(h.since+rootHold+lagHops*n.lag)
	if h.dormant = !awaited; h.via != nil {
		child := &h.via.asChild[t.kind]
		ring := left && (lapsed || n.lag <= quickKernel || child.circularAt >= h.since) && n.Due(h.since+leftHold)
		if h.dormant || ring || t.subtree.leaseOf(h.via) == nil && n.Due(child.leftAt+leaveSilence) {
			h.via = nil
		}
	}
	return h, (awaited || lapsed) && !n.Due(h.since+longestHold)
}

// sendsUnaware reports whether a neighbour's traffic shows that it has not noticed the failure of its link.
func (n *Node) sendsUnaware(l *link) bool {
	return l.ServedAt() > l.DownAt() && !n.Due(l.ServedAt()+neighbour.ActiveTime)
}

// cutOff makes the prefixes held on a link unreachable, and reports whether there were any.
func (s *subtree) cutOff(l *link) (changed bool) {
	for p, h := range s.held {
		if h.via == l {
			s.held[p], changed = hold{since: h.since}, true
		}
	}
	return changed
}

// settledWith reports whether the kernel has stopped sending a neighbour all that it withdrew.
func (t *tree) settledWith(l *link) bool {
	for _, h := range t.subtree.held {
		if h.via == l {
			return false
		}
	}
	return t.n.installed == t.n.revision
}
