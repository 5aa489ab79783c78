package routes

import (
	"net/netip"
	"time"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/revision"
)

const (
	// RootHold is how long a root keeps a withdrawn prefix on its old path, for the new one to be made.
	RootHold = time.Second
	// lagHops is for how many slow kernels, one after another, a root's hold allows.
	lagHops = 30
	// longestHold ends a hold that the parent never settles.
	longestHold = 4*time.Second + lagHops*revision.MostLag
	// A child that has left repeats its leave for as long as it keeps its own holds. After leaveSilence it may have let go.
	leaveSilence = 2*adjacency.SlowResend + adjacency.SlowResend/5
	// Routers that have each left the next can wait for each other to let a prefix go, while its packets circle among them.
	// So a hold that waits for a former parent turns unreachable after leftHold. If the kernel lags by over quickKernel, an ordinary
	// move can take that long, and the hold then turns only if that parent's link has failed or the child has claimed this router's address.
	leftHold, quickKernel = 550 * time.Millisecond, 50 * time.Millisecond
)

// hold is a withdrawn prefix that the parent may still send here. Passing it
// back up would be a loop, so it stays on its old path, or is unreachable if that failed.
type hold struct {
	via   *link
	since clock.Instant
	// dormant means that only a parent whose link failed may, and nothing comes from it. The kernel is then not told.
	dormant bool
}

// endHolds works from the root downwards: a router lets a prefix go once every parent that it told has.
func (s *Subtree) endHolds() {
	if len(s.held) == 0 {
		return
	}
	for p, was := range s.held {
		switch next, kept := s.review(p, was); {
		case !kept:
			delete(s.held, p)
			delete(s.claim.withdrawn, p)
		case next != was:
			s.held[p] = next
		default:
			continue
		}
		s.route(p)
		s.revise()
	}
}

// review says what is to become of a hold.
func (s *Subtree) review(p netip.Prefix, h hold) (_ hold, kept bool) {
	var left, lapsed bool
	for i := range s.leaving {
		if old := &s.leaving[i]; old.relies(p) {
			left, lapsed = left || !old.lapsed || s.sendsUnaware(old.parent), lapsed || old.lapsed
		}
	}
	awaited := left || s.claim.relies(p) || s.root && h.via != nil && !s.Due(h.since+RootHold+lagHops*s.kernel.Lag)
	if h.dormant = !awaited; h.via != nil {
		child := s.historyOf(h.via)
		ring := left && (lapsed || s.kernel.Lag <= quickKernel || child.circularAt >= h.since) && s.Due(h.since+leftHold)
		if h.dormant || ring || s.leaseOf(h.via) == nil && s.Due(child.leftAt+leaveSilence) {
			h.via = nil
		}
	}
	return h, (awaited || lapsed) && !s.Due(h.since+longestHold)
}

// sendsUnaware reports whether a neighbour's traffic shows that it has not noticed the failure of its link.
func (s *Subtree) sendsUnaware(l *link) bool {
	return l.ServedAt() > l.DownAt() && !s.Due(l.ServedAt()+neighbour.ActiveTime)
}

// cutOff makes the prefixes held on a link unreachable, and reports whether there were any.
func (s *Subtree) cutOff(l *link) (changed bool) {
	for p, h := range s.held {
		if h.via == l {
			s.held[p], changed = hold{since: h.since}, true
		}
	}
	return changed
}

// settledWith reports whether the kernel has stopped sending a neighbour all that it withdrew.
func (s *Subtree) settledWith(l *link) bool {
	for _, h := range s.held {
		if h.via == l {
			return false
		}
	}
	return s.kernel.Current()
}
