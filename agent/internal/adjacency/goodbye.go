package adjacency

import (
	"slices"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

// Dismiss ends all talk on a link but goodbyes. The agent began to stop at that instant.
func (t *Table) Dismiss(l *Link, stopping clock.Instant) {
	if l.dismissed {
		return
	}
	t.Fail(l)
	l.dismissed, l.dismissedAt = true, t.Now
	if l.FoundAt() > stopping {
		l.dismissedAt = stopping // it has had no answer since
	}
}

// SayGoodbyes repeats them on each dismissed link, until they are answered.
func (t *Table) SayGoodbyes(worth neighbour.Worth) {
	for _, l := range t.Links {
		if t.owedGoodbye(l) && t.Due(l.goodbyeAt) {
			t.Send(l, &wire.Packet{Goodbye: true, Probe: &wire.Probe{Sent: t.Now}}, worth)
			l.goodbyeAt = t.After(max(QuickResend, (t.Now-l.dismissedAt)/2))
		}
	}
}

// UnnoticedUntil is when the neighbours that can get no goodbye must have let go.
func (t *Table) UnnoticedUntil() clock.Instant { return t.unnoticedUntil }

// OwesGoodbyes reports whether a dismissed neighbour may still trust this router.
func (t *Table) OwesGoodbyes() bool { return slices.ContainsFunc(t.Links, t.owedGoodbye) }

func (t *Table) owedGoodbye(l *Link) bool {
	// A neighbour that has changed its address hears the goodbye at its new one.
	moved := func(other *Link) bool {
		return other.left && other.Peer == l.Peer && other.Medium == l.Medium && l.HeardAt() < other.FoundAt()
	}
	return l.dismissed && t.Now < l.dismissedAt+LetGo && l.MayTrustUs(l.dismissedAt) && !slices.ContainsFunc(t.Links, moved)
}

// HearGoodbye answers one that asks for that, and ends the link.
func (t *Table) HearGoodbye(l *Link, p *wire.Packet) {
	if p.Probe != nil {
		t.Send(l, &wire.Packet{Goodbye: true}, neighbour.Vital)
	}
	t.Fail(l)
	l.left = true
}
