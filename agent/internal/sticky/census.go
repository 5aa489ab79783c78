package sticky

import (
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// Census counts the kernel's connections, and picks those that it should forget.
type Census struct {
	// Untranslated picks the flows that began while the router was no gateway. Linux chooses NAT
	// at a flow's first packet, so they would leave with their private sources for ever.
	Untranslated bool
	// Translated counts the mesh's connections that pass this router's NAT.
	Translated uint32
	// Failed means that the kernel would not list them.
	Failed bool

	settings *settings.Settings
	takenAt  clock.Instant
	left     [slots]tally
}

type tally struct {
	gateway        wire.NodeID
	doomed, silent bool
	open, udp      int
}

// Census returns one that is yet to be taken.
func (k *Keeper) Census(now clock.Instant, s *settings.Settings) *Census {
	c := &Census{settings: s, takenAt: now}
	for i, one := range k.slots {
		if one.gateway != k.present {
			c.left[i] = tally{gateway: one.gateway, doomed: one.doomed, silent: one.unanswered > 1 || one.gateway == k.Self && now >= one.trustedUntil}
		}
	}
	return c
}

// Visit counts a connection, and reports whether it is to be forgotten.
func (c *Census) Visit(conn driver.Connection) (forget bool) {
	if conn.Closed || c.settings.InMesh(conn.From) == c.settings.InMesh(conn.To) {
		return false
	}
	if conn.SourceNAT && conn.Replied && conn.Transport && c.settings.InMesh(conn.From) {
		c.Translated++
	}
	if index := (int(conn.Mark) - 1) / 2; conn.Mark != 0 && index < slots && c.left[index].gateway != 0 {
		t := &c.left[index]
		if forget = t.doomed || t.silent && !conn.Replied; !forget {
			t.open++
			t.udp += 1 - int(conn.Mark%2)
		}
		return forget
	}
	return c.Untranslated && !conn.SourceNAT && !conn.DestinationNAT && c.settings.InMesh(conn.From) && settings.NeedsNAT(conn.From) && conn.To.IsGlobalUnicast() &&
		(conn.Mark == 0 || !conn.Replied)
}

// Counted frees the marks of the gateways that have no connections left.
func (k *Keeper) Counted(c *Census) {
	for i, t := range c.left {
		s := &k.slots[i]
		if t.gateway == 0 || s.gateway != t.gateway || s.gateway == k.present || s.leftAt >= c.takenAt || c.Failed && !t.doomed {
			continue
		}
		if s.onlyTCP = t.udp == 0; t.open == 0 {
			*s = slot{}
		}
	}
}
