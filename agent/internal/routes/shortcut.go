package routes

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/revision"
	"github.com/copse-mesh/copse/internal/wire"
)

// A shortcut is made from its destination backwards: a router takes one only from a neighbour that
// offers it, and offers it in turn once its own kernel has it. It is unmade from the far end: a router
// takes its offers back, and keeps its route until no neighbour uses it. So a packet that has entered
// a shortcut never falls back to the backbone, which could return it. And as a router takes a next hop
// only while nobody uses it, next hops form no cycle, whatever plans the routers have.

const (
	// fadeGrace is how long a shortcut that no packet takes outlasts its link.
	fadeGrace = 1500 * time.Millisecond
	// leadOfLinkInUse is how much cheaper a parallel link must be to take its shortcuts over.
	leadOfLinkInUse = 0.2
)

// shortcut is a router's part in the path to one destination.
type shortcut struct {
	tag      wire.Tag
	prefixes []netip.Prefix
	// planned is the next hop that the plan names; zero if the plan has dropped the shortcut.
	planned wire.NodeID
	// wanted is the best link to it, if one will do.
	wanted *link
	// routed means that the desired state has a route: by via, or unreachable if that is nil.
	routed bool
	via    *link
	// closing means that its offers are taken back.
	closing bool
	// left was the next hop until the revision changed.
	left    *link
	changed revision.Number
}

// Shortcuts are a router's routes to others' prefixes that are more direct than the backbone.
type Shortcuts struct {
	// Hasty drops a route while neighbours still use it, so that the simulation can show the loops that follow.
	Hasty bool

	*clock.Clock
	table  *adjacency.Table
	kernel *revision.Tracker
	// ownTag names this router, with its prefixes, as a destination.
	ownTag      wire.Tag
	own, ranges []netip.Prefix
	// all are in the order of their tags.
	all       []*shortcut
	exchanges map[*link]*exchange
	scratch   [3][]wire.Tag
}

// NewShortcuts returns those of a router with no plan and no prefixes.
func NewShortcuts(table *adjacency.Table, kernel *revision.Tracker) *Shortcuts {
	return &Shortcuts{Clock: table.Clock, table: table, kernel: kernel, ownTag: wire.ShortcutTag(table.Self.ID, nil), exchanges: map[*link]*exchange{}}
}

// Configure replaces the mesh's ranges and the router's own prefixes. While neighbours use a shortcut to the
// prefixes that it had, those that it gave up are unreachable, as the backbone could lead back into the shortcut.
func (s *Shortcuts) Configure(ranges, prefixes []netip.Prefix) {
	tag := wire.ShortcutTag(s.table.Self.ID, prefixes)
	if i, found := s.find(s.ownTag); tag != s.ownTag && !found && s.reliedOn(s.ownTag) {
		s.all = slices.Insert(s.all, i, &shortcut{tag: s.ownTag, prefixes: s.own, routed: true, closing: true, changed: s.kernel.Revise()})
	}
	s.all = slices.DeleteFunc(s.all, func(c *shortcut) bool { return c.tag == tag })
	s.ownTag, s.own, s.ranges = tag, prefixes, ranges
}

// Uses reports whether this router may be sending packets on a shortcut over the link.
func (s *Shortcuts) Uses(l *adjacency.Link) bool {
	e := s.exchanges[l]
	return e != nil && len(e.ours.Uses) > 0
}

// LinkDropped forgets a link that will never be used again.
func (s *Shortcuts) LinkDropped(l *adjacency.Link) { delete(s.exchanges, l) }

// reliedOn reports whether any neighbour may be sending packets on a shortcut.
func (s *Shortcuts) reliedOn(tag wire.Tag) bool {
	relies := func(l *link) bool { return s.exchangeWith(l).relied(tag) && s.table.MayStillSend(l) }
	return slices.ContainsFunc(s.table.Links, relies) || slices.ContainsFunc(s.table.Parked, relies)
}

// Plan replaces the next hops that the controller names.
func (s *Shortcuts) Plan(planned []wire.Shortcut) {
	for _, c := range s.all {
		c.planned = 0
	}
	for _, p := range planned {
		if p.To == s.table.Self.ID || slices.ContainsFunc(p.Prefixes, func(own netip.Prefix) bool { return own != own.Masked() || !wire.Within(s.ranges, own) }) {
			continue
		}
		tag := wire.ShortcutTag(p.To, p.Prefixes)
		i, found := s.find(tag)
		if !found && len(s.all) < 2*wire.MaxShortcuts {
			s.all, found = slices.Insert(s.all, i, &shortcut{tag: tag, prefixes: p.Prefixes}), true
		}
		if found {
			s.all[i].planned = p.Via
		}
	}
}

func (s *Shortcuts) find(tag wire.Tag) (int, bool) {
	return slices.BinarySearchFunc(s.all, tag, func(c *shortcut, tag wire.Tag) int { return cmp.Compare(c.tag, tag) })
}

// Step makes and unmakes shortcuts, and tells the neighbours.
func (s *Shortcuts) Step() {
	best := make([]*link, 0, 16) // to each neighbour
	for _, l := range s.table.Links {
		if len(s.all) == 0 || !s.mayCarry(l) || l.Faulty() || l.Faded() || len(s.exchangeWith(l).ours.Wants) == 0 && (!l.Up() || !s.Due(l.TrustedAt())) {
			continue
		}
		if i := slices.IndexFunc(best, func(other *link) bool { return other.Peer.ID == l.Peer.ID }); i < 0 {
			best = append(best, l)
		} else if s.price(l) < s.price(best[i]) {
			best[i] = l
		}
	}
	s.all = slices.DeleteFunc(s.all, func(c *shortcut) bool {
		c.wanted = nil
		if i := slices.IndexFunc(best, func(l *link) bool { return l.Peer.ID == c.planned }); i >= 0 {
			c.wanted = best[i]
		}
		s.stepOne(c)
		return c.planned == 0 && !c.routed && c.left == nil
	})
	for _, l := range s.table.Links {
		if l.Up() {
			s.tell(l)
		} else if !s.mayCarry(l) && len(s.exchangeWith(l).ours.Wants) > 0 {
			s.exchangeWith(l).ours.Wants, s.exchangeWith(l).theirs.Offers = nil, nil
			s.exchangeWith(l).ours.Sequence++
		}
	}
}

// mayCarry lets shortcuts that nobody is using outlast a fade, as unmaking and making them would take much talk.
func (s *Shortcuts) mayCarry(l *link) bool {
	return l.Up() || !l.Left() && l.LocalUntil() <= l.DownAt() && slices.Contains(s.table.Links, l) && !s.Due(l.DownAt()+fadeGrace)
}

func (s *Shortcuts) price(l *link) float64 {
	if len(s.exchangeWith(l).ours.Wants) > 0 {
		return l.Cost() * (1 - leadOfLinkInUse)
	}
	return l.Cost()
}

func (s *Shortcuts) stepOne(c *shortcut) {
	wanted := c.wanted
	if s.kernel.Has(c.changed) {
		c.left = nil
	}
	offered := wanted != nil && slices.Contains(s.exchangeWith(wanted).theirs.Offers, c.tag)
	change := func(routed bool, via *link) {
		c.left, c.routed, c.via, c.changed = cmp.Or(c.via, c.left), routed, via, s.kernel.Revise()
	}
	if c.via != nil && (!s.mayCarry(c.via) || s.exchangeWith(c.via).theirs.Lost && !slices.Contains(s.exchangeWith(c.via).theirs.Offers, c.tag)) {
		change(true, nil)
	}
	c.closing = c.routed && (c.via != wanted || !offered)
	switch {
	case c.closing && (!s.reliedOn(c.tag) || s.Hasty):
		change(false, nil)
		for _, l := range slices.Concat(s.table.Links, s.table.Parked) {
			s.exchangeWith(l).honoured = slices.DeleteFunc(s.exchangeWith(l).honoured, func(tag wire.Tag) bool { return tag == c.tag })
		}
		c.closing = false
	case !c.routed && offered && wanted.Up() && c.left == nil && !s.reliedOn(c.tag):
		change(true, wanted)
	}
}

// Routes leads to each prefix that has a shortcut. A zero hop means unreachable.
func (s *Shortcuts) Routes() map[netip.Prefix]neighbour.Hop {
	routes := make(map[netip.Prefix]neighbour.Hop, len(s.all))
	for _, c := range s.all {
		for _, p := range c.prefixes {
			if _, taken := routes[p]; c.routed && (!taken || !c.closing) {
				routes[p] = adjacency.HopOf(c.via)
			}
		}
	}
	return routes
}
