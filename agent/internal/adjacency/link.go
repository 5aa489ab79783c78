package adjacency

import (
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/revision"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// FlightTime is the longest that a datagram is assumed to take, if it arrives at all.
	FlightTime = 200 * time.Millisecond
	// LetGo is the longest that a neighbour can keep routes through a router that has gone silent.
	LetGo = FlightTime + neighbour.ParentSilence + revision.MostLag

	// A message that must be acknowledged is resent QuickResends times at short gaps, as a repair may wait on it, and then slowly.
	QuickResend  = 20 * time.Millisecond
	QuickResends = 8
	SlowResend   = 250 * time.Millisecond
)

// Link is one run of one neighbour, on one interface. Until it is up, nothing that it says is acted on, for it may be a replay.
type Link struct {
	*neighbour.Link
	// ID is provisional until the neighbour has named its interface.
	ID         wire.LinkID
	identified bool

	// Announced is its place in each tree, and RootAt when it last announced another root of the backbone.
	Announced [wire.Trees]wire.Announcement
	RootAt    clock.Instant

	// left means that the neighbour said goodbye.
	left bool
	// replaced means that another run has answered at its address. A late answer can mislead, so any news undoes it.
	replaced bool
	// dismissed means that this agent is stopping, and has sent nothing but goodbyes since dismissedAt.
	dismissed              bool
	dismissedAt, goodbyeAt clock.Instant

	// The highest counters seen. A radio may hold multicasts back, so each kind has its own (RFC 9467).
	multicast, unicast, amongUsers, announcedAt uint64

	// draft goes to the neighbour at the end of the step, if the budget has room for its worth.
	draft *wire.Packet
	worth neighbour.Worth
}

// NodeTag is how an announcement names a parent.
func NodeTag(id wire.NodeID) wire.Tag { return wire.Tag(max(1, uint32(id))) }

// Left reports whether the neighbour has said goodbye.
func (l *Link) Left() bool { return l.left }

// Ended reports whether that run of the neighbour is known to be over.
func (l *Link) Ended() bool { return l.left || l.replaced }

// Dismissed reports whether this agent has said goodbye on the link.
func (l *Link) Dismissed() bool { return l.dismissed }

// Accept notes a sealed datagram, unless it is a replay.
func (l *Link) Accept(multicast bool, counter uint64) bool {
	highest := &l.unicast
	if multicast {
		highest = &l.multicast
	}
	if counter <= *highest {
		return false
	}
	*highest, l.replaced = counter, false
	l.Hear(!multicast)
	return true
}

// AcceptAmongUsers is [Link.Accept] for a datagram that has queued with users' packets. That can take seconds, so it is no sign of life.
func (l *Link) AcceptAmongUsers(counter uint64) bool {
	fresh := counter > l.amongUsers
	l.amongUsers = max(l.amongUsers, counter)
	return fresh
}

// AcceptAnnouncements returns those of a packet, unless later ones have overtaken them.
func (l *Link) AcceptAnnouncements(p *wire.Packet) []wire.Announcement {
	if p.Counter <= l.announcedAt || len(p.Announcements) == 0 {
		return nil
	}
	l.announcedAt = p.Counter
	return p.Announcements
}

// Record stores an announcement.
func (l *Link) Record(now clock.Instant, a wire.Announcement) {
	if a.Tree == wire.Backbone && a.Root != l.Announced[a.Tree].Root {
		l.RootAt = now
	}
	l.Announced[a.Tree] = a
	l.HearAnnouncement(&a)
}

// MayTrustUs reports whether the other end may have the link up, and so be a
// child. It can be before this end does, and for as long as one answer lasts after.
func (l *Link) MayTrustUs(now clock.Instant) bool {
	return !l.Ended() && (l.Up() || l.unicast > 0 && now < l.HeardAt()+neighbour.LongestTrust)
}

// ResendGap is how long to wait for the acknowledgement of a message that has been sent so many times.
func (l *Link) ResendGap(sent int) time.Duration {
	if sent > QuickResends {
		return SlowResend
	}
	return max(QuickResend, min(l.Timeout(), SlowResend))
}

// HopOf is zero for a nil link.
func HopOf(l *Link) neighbour.Hop {
	if l == nil {
		return neighbour.Hop{}
	}
	return l.Hop
}
