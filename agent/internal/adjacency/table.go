// Package adjacency is the conversation with each neighbour: which links there are, what each neighbour last
// announced, and the datagrams on their way out. The trees and the routes are both built on it. It is pure.
package adjacency

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

// linkMemory is how long a silent link is remembered, and with it the counters that expose replays.
const linkMemory = 10 * time.Minute

// Table holds a router's links.
type Table struct {
	*clock.Clock
	Self wire.Peer
	// Failed is called when a link has gone down, and Dropped when one will never be used again.
	Failed, Dropped func(*Link)

	Media []*neighbour.Medium
	Links []*Link
	// Parked links were forgotten of late, as when their interface lost its carrier. The neighbour may not have noticed.
	Parked []*Link

	revoked []wire.NodeID
	// unused are the budgets of interfaces that have gone. One that comes takes over, so that flapping earns nothing.
	unused []neighbour.Budget
	// unnoticedUntil is when the neighbours that were forgotten, and so get no goodbye, must have let go.
	unnoticedUntil clock.Instant
	sender
}

// SetInterfaces replaces the interfaces. Links on those that are gone fail at once.
func (t *Table) SetInterfaces(interfaces []neighbour.Interface) {
	t.Media = slices.DeleteFunc(t.Media, func(m *neighbour.Medium) bool {
		gone := !slices.ContainsFunc(interfaces, func(i neighbour.Interface) bool { return i.Index == m.Index && i.Address == m.Address })
		if gone {
			t.unused = append(t.unused, m.Budget)
		}
		return gone
	})
	t.park(func(l *Link) bool { return !slices.Contains(t.Media, l.Medium) })
	for _, i := range interfaces {
		m := t.Medium(i.Index)
		if m == nil {
			m = neighbour.NewMedium(t.Clock, i, t.Self.Boot)
			if t.Media = append(t.Media, m); len(t.unused) > 0 {
				m.Budget, t.unused = t.unused[0], t.unused[1:]
			}
		}
		m.Interface = i
	}
}

// SetRevoked replaces the list of the routers that may not be neighbours.
func (t *Table) SetRevoked(revoked []wire.NodeID) {
	t.revoked = revoked
	t.park(func(l *Link) bool { return slices.Contains(revoked, l.Peer.ID) })
}

// Revoked reports whether a router is in that list.
func (t *Table) Revoked(id wire.NodeID) bool { return slices.Contains(t.revoked, id) }

// Medium is nil if there is no such interface.
func (t *Table) Medium(index neighbour.InterfaceIndex) *neighbour.Medium {
	for _, m := range t.Media {
		if m.Index == index {
			return m
		}
	}
	return nil
}

// Step forgets the links that are long gone, and fails those that have not passed their checks.
func (t *Table) Step() {
	t.park(func(l *Link) bool { return !l.Up() && t.Due(l.HeardAt()+linkMemory) })
	t.Parked = slices.DeleteFunc(t.Parked, func(l *Link) bool {
		over := t.Now > l.DownAt()+neighbour.FailureMemory
		if over {
			t.Dropped(l)
		}
		return over
	})
	for _, m := range t.Media {
		m.Step()
	}
	for _, l := range t.Links {
		othersHeardAt := clock.Never
		if l.Overdue() {
			othersHeardAt = t.othersHeardAt(l)
		}
		if l.Judge(othersHeardAt) {
			t.Fail(l)
		}
	}
}

// othersHeardAt is when a link other than this one last showed life. With no other link up, none is waited for.
func (t *Table) othersHeardAt(l *Link) (at clock.Instant) {
	alone := true
	for _, other := range t.Links {
		if other != l {
			at, alone = max(at, other.HeardAt(), other.ServedAt()), alone && !other.Up()
		}
	}
	if alone {
		return clock.Never
	}
	return at
}

// LinkTo finds or makes the link that a packet came over, or returns nil if there may be none.
func (t *Table) LinkTo(peer wire.Peer, hop neighbour.Hop) *Link {
	same := func(l *Link) bool { return l.Peer == peer && l.Hop == hop }
	if i := slices.IndexFunc(t.Links, same); i >= 0 {
		return t.Links[i]
	}
	m := t.Medium(hop.Interface)
	if m == nil || t.Revoked(peer.ID) || !t.makeRoom() {
		return nil
	}
	l := &Link{Link: m.Add(peer, hop)}
	l.ID = t.identify(l, wire.TagInterface(hop.Address.String()))
	if i := slices.IndexFunc(t.Parked, same); i >= 0 {
		old := t.Parked[i]
		l.Resume(old.Link)
		l.unicast = old.unicast // the neighbour may have had the link up throughout
		*old, l = *l, old       // trees and routes may still point to it
		t.Parked = slices.Delete(t.Parked, i, i+1)
	}
	t.Links = append(t.Links, l)
	return l
}

func (t *Table) identify(l *Link, far wire.InterfaceTag) wire.LinkID {
	return wire.IdentifyLink(wire.LinkEnd{Node: t.Self.ID, Interface: wire.TagInterface(l.Medium.Name)}, wire.LinkEnd{Node: l.Peer.ID, Interface: far})
}

// HearAnswer calls established if the answer brings the link up. An earlier run of the same agent at that address is then over.
func (t *Table) HearAnswer(l *Link, answer *wire.Answer, established func(*Link)) {
	if answer.From != 0 {
		l.ID, l.identified = t.identify(l, answer.From), true
	}
	if !l.HearAnswer(answer) {
		return
	}
	established(l)
	for _, old := range t.Links {
		if old != l && old.Hop == l.Hop && old.Peer.ID == l.Peer.ID {
			t.Fail(old)
			old.replaced = true
		}
	}
}

// makeRoom never gives up a working link for an unproven one.
func (t *Table) makeRoom() bool {
	if len(t.Links) < wire.MaxLinks {
		return true
	}
	var stalest *Link
	for _, l := range t.Links {
		if !l.Up() && (stalest == nil || l.HeardAt() < stalest.HeardAt()) {
			stalest = l
		}
	}
	t.park(func(l *Link) bool { return l == stalest })
	return stalest != nil
}

func (t *Table) park(gone func(*Link) bool) {
	t.Links = slices.DeleteFunc(t.Links, func(l *Link) bool {
		if !gone(l) {
			return false
		}
		if l.MayTrustUs(t.Now) {
			t.unnoticedUntil = t.Now + LetGo
		}
		t.Fail(l)
		l.Medium.Remove(l.Link)
		if t.Parked = append(t.Parked, l); len(t.Parked) > wire.MaxLinks {
			t.Dropped(t.Parked[0])
			t.Parked = t.Parked[1:]
		}
		return true
	})
}

// Fail takes a link down, and with it all that depends on it.
func (t *Table) Fail(l *Link) {
	if l.Up() {
		l.Fail()
		t.Failed(l)
	}
}

// MayStillSend reports whether the neighbour may be sending packets here. A link may have failed only at this end.
func (t *Table) MayStillSend(l *Link) bool {
	return l.Up() || !l.Ended() && !t.Due(l.DownAt()+LetGo)
}

// NamesUs reports whether the neighbour announces this router as its parent in a tree.
func (t *Table) NamesUs(l *Link, tree wire.Tree) bool {
	return l.Announced[tree].Parent == NodeTag(t.Self.ID)
}
