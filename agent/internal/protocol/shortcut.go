package protocol

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

// A shortcut is made from its destination backwards: a node takes one only from a neighbour that
// offers it, and offers it in turn once its own kernel has it. It is unmade from the far end: a node
// takes its offers back, and keeps its route until no neighbour uses it. So a packet that has entered
// a shortcut never falls back to the backbone, which could return it. And as a node takes a next hop
// only while nobody uses it, next hops form no cycle, whatever plans the nodes have.

const (
	fadeGrace = 1500 * time.Millisecond
	// Talk of ways that no packet takes has gaps between these.
	idleWaysGap, longestWaysGap = 150 * time.Millisecond, 8 * time.Second
)

// shortcut is a node's part in the way to one destination.
type shortcut struct {
	tag      wire.Tag
	prefixes []netip.Prefix
	// planned is the next hop that the plan names; zero if the plan has dropped the way.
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
	changed Revision
}

// waysTalk is the exchange with one neighbour. Each message holds the sender's whole state.
type waysTalk struct {
	ours, theirs wire.ShortcutUpdate
	// promised is all that the neighbour may believe is on offer.
	promised []wire.Tag
	// honoured is what it promised or the neighbour uses, for which this node has kept its route throughout.
	// The rest were given up while the link seemed dead, and to offer them again could close a cycle.
	honoured []wire.Tag
	// owed means that the neighbour has asked for an answer, and awaited that packets may be lost until it has one.
	owed, awaited bool
	// unmaking means that the neighbour has yet to hear that a use or an offer has ended.
	unmaking       bool
	sent           int
	saidAt, sendAt Instant
	// heldAt is since when word of an end, or the answer to it, has been waiting; zero if none is.
	heldAt Instant
}

// relied reports whether the neighbour may be sending packets on a way.
func (t *waysTalk) relied(tag wire.Tag) bool {
	return slices.Contains(t.promised, tag) || slices.Contains(t.theirs.Uses, tag)
}

func (n *Node) planShortcuts(planned []wire.Shortcut) {
	for _, w := range n.ways {
		w.planned = 0
	}
	for _, p := range planned {
		if p.To == n.config.Self.ID || n.tree(wire.Forest) == nil || slices.ContainsFunc(p.Prefixes, func(own netip.Prefix) bool { return own != own.Masked() || !wire.Within(n.config.Ranges, own) }) {
			continue
		}
		tag := wire.ShortcutTag(p.To, p.Prefixes)
		i, found := n.findWay(tag)
		if !found && len(n.ways) < 2*wire.MaxShortcuts {
			n.ways, found = slices.Insert(n.ways, i, &shortcut{tag: tag, prefixes: p.Prefixes}), true
		}
		if found {
			n.ways[i].planned = p.Via
		}
	}
}

func (n *Node) findWay(tag wire.Tag) (int, bool) {
	return slices.BinarySearchFunc(n.ways, tag, func(w *shortcut, tag wire.Tag) int { return cmp.Compare(w.tag, tag) })
}

func (n *Node) receiveWays(l *link, ways *wire.ShortcutUpdate) {
	talk := &l.ways
	if !containsAll(ways.Uses, talk.theirs.Uses) || !containsAll(ways.Offers, talk.theirs.Offers) {
		talk.saidAt, talk.awaited = 0, talk.awaited || n.Now < l.LocalUntil() // it waits for the answer, to go on unmaking
		talk.heldAt = cmp.Or(talk.heldAt, n.Now)
	}
	talk.theirs, talk.owed = *ways, talk.owed || ways.Confirm
	if ways.Heard == talk.ours.Sequence {
		talk.promised = talk.ours.Offers
	}
}

func (n *Node) stepShortcuts() {
	best := make([]*link, 0, 16) // to each neighbour
	for _, l := range n.links {
		if len(n.ways) == 0 || !n.mayCarry(l) || l.Faulty() || l.Faded() || len(l.ways.ours.Wants) == 0 && (!l.Up() || !n.Due(l.TrustedAt())) {
			continue
		}
		if i := slices.IndexFunc(best, func(other *link) bool { return other.Peer.ID == l.Peer.ID }); i < 0 {
			best = append(best, l)
		} else if n.wayPrice(l) < n.wayPrice(best[i]) {
			best[i] = l
		}
	}
	n.ways = slices.DeleteFunc(n.ways, func(w *shortcut) bool {
		w.wanted = nil
		if i := slices.IndexFunc(best, func(l *link) bool { return l.Peer.ID == w.planned }); i >= 0 {
			w.wanted = best[i]
		}
		n.stepWay(w)
		return w.planned == 0 && !w.routed && w.left == nil
	})
	for _, l := range n.links {
		if l.Up() {
			n.tellWays(l)
		} else if !n.mayCarry(l) && len(l.ways.ours.Wants) > 0 {
			l.ways.ours.Wants, l.ways.theirs.Offers = nil, nil
			l.ways.ours.Sequence++
		}
	}
}

// mayCarry lets ways that nobody is using outlast a fade, as unmaking and making them would take much talk.
func (n *Node) mayCarry(l *link) bool {
	return l.Up() || !l.left && l.LocalUntil() <= l.DownAt() && slices.Contains(n.links, l) && !n.Due(l.DownAt()+fadeGrace)
}

// wayPrice favours the link in use.
func (n *Node) wayPrice(l *link) float64 {
	if len(l.ways.ours.Wants) > 0 {
		return l.Cost() * (1 - improvementShare)
	}
	return l.Cost()
}

func (n *Node) stepWay(w *shortcut) {
	wanted := w.wanted
	if n.installed >= w.changed {
		w.left = nil
	}
	offered := wanted != nil && slices.Contains(wanted.ways.theirs.Offers, w.tag)
	change := func(routed bool, via *link) {
		n.revision++
		w.left, w.routed, w.via, w.changed = cmp.Or(w.via, w.left), routed, via, n.revision
	}
	if w.via != nil && (!n.mayCarry(w.via) || w.via.ways.theirs.Lost && !slices.Contains(w.via.ways.theirs.Offers, w.tag)) {
		change(true, nil)
	}
	w.closing = w.routed && (w.via != wanted || !offered)
	used := func() bool {
		uses := func(l *link) bool { return l.ways.relied(w.tag) && n.mayStillSend(l) }
		return slices.ContainsFunc(n.links, uses) || slices.ContainsFunc(n.parked, uses)
	}
	switch {
	case w.closing && (!used() || n.broken == ruleKeepShortcut):
		change(false, nil)
		for _, l := range slices.Concat(n.links, n.parked) {
			l.ways.honoured = slices.DeleteFunc(l.ways.honoured, func(tag wire.Tag) bool { return tag == w.tag })
		}
		w.closing = false
	case !w.routed && offered && wanted.Up() && w.left == nil && !used():
		change(true, wanted)
	}
}

func (n *Node) tellWays(l *link) {
	talk := &l.ways
	if len(n.ways) == 0 && !talk.owed && talk.ours.Sequence == 0 && talk.theirs.Sequence == 0 {
		return
	}
	wants, uses, offers := n.scratch[0][:0], n.scratch[1][:0], n.scratch[2][:0]
	for _, w := range n.ways {
		if w.wanted == l {
			wants = append(wants, w.tag)
		}
		if w.via == l || w.left == l {
			uses = append(uses, w.tag)
		}
	}
	talk.honoured = slices.DeleteFunc(talk.honoured, func(tag wire.Tag) bool { return !talk.relied(tag) })
	broken := func(tag wire.Tag) bool {
		return tag != n.wayTag && !slices.Contains(talk.honoured, tag) && talk.relied(tag)
	}
	for _, tag := range talk.theirs.Wants {
		i, found := n.findWay(tag)
		if tag == n.wayTag || found && n.ways[i].routed && !n.ways[i].closing && n.installed >= n.ways[i].changed && !broken(tag) {
			if offers = append(offers, tag); !slices.Contains(talk.honoured, tag) {
				talk.honoured = append(talk.honoured, tag)
			}
		}
	}
	lost := slices.ContainsFunc(talk.theirs.Uses, broken) || slices.ContainsFunc(talk.promised, broken) // word of a use may be waiting
	n.scratch = [...][]wire.Tag{wants, uses, offers}
	if ours := &talk.ours; lost != ours.Lost || !slices.Equal(wants, ours.Wants) || !slices.Equal(uses, ours.Uses) || !slices.Equal(offers, ours.Offers) {
		talk.unmaking = talk.unmaking || !containsAll(uses, ours.Uses) || !containsAll(offers, ours.Offers)
		*ours = wire.ShortcutUpdate{Sequence: ours.Sequence + 1, Lost: lost, Wants: slices.Clone(wants), Uses: slices.Clone(uses), Offers: slices.Clone(offers)}
		talk.promised = slices.Compact(slices.Sorted(slices.Values(slices.Concat(talk.promised, offers))))
		talk.sent, talk.sendAt = 0, 0
	}
	unheard := talk.theirs.Heard != talk.ours.Sequence && l.announced[wire.Backbone].Aware
	if talk.unmaking = talk.unmaking && unheard; !talk.owed && (!unheard || !n.Due(talk.sendAt)) {
		return
	}
	if talk.unmaking {
		talk.heldAt = cmp.Or(talk.heldAt, n.Now)
	}
	// Only unmaking is urgent, as the backbone serves until a way is made. An answer goes first, as it spares the neighbour a resend.
	worth := neighbour.Spare
	switch {
	case talk.ours.Lost && unheard && talk.sent < quickResends:
		worth = neighbour.Vital // the neighbour's packets may be coming back to it
	case talk.awaited || talk.unmaking && talk.sent < quickResends && n.losesPackets():
		worth = neighbour.Repair
	case talk.heldAt != 0 && n.Due(talk.heldAt+letGo):
		worth = neighbour.Doubt // packets may be getting lost out of this node's sight
	case talk.unmaking:
		worth = neighbour.Upkeep
	case !n.Due(talk.saidAt + idleWaysGap):
		return
	case talk.owed:
		worth = neighbour.Upkeep
	}
	if !l.Affords(worth) {
		return
	}
	message := talk.ours
	message.Heard, message.Confirm, talk.owed, talk.awaited, talk.saidAt, talk.heldAt = talk.theirs.Sequence, unheard, false, false, n.Now, 0
	n.sendTo(l, &wire.Packet{Shortcuts: &message}, worth)
	switch talk.sent++; {
	case !unheard:
	case worth < neighbour.Repair && (!talk.unmaking || talk.sent > quickResends/2):
		talk.sendAt = n.After(min(slowResend<<min(talk.sent, 8), longestWaysGap))
	default:
		if talk.sendAt = n.After(l.resendGap(talk.sent)); talk.sent > 2 && worth >= neighbour.Repair {
			l.Check(false)
		}
	}
}

// losesPackets reports whether packets may be on a way that is being unmade. One that has lost its link drops even this node's own.
func (n *Node) losesPackets() bool {
	return slices.ContainsFunc(n.links, func(l *link) bool { return n.Now < l.LocalUntil() }) ||
		slices.ContainsFunc(n.ways, func(w *shortcut) bool { return w.routed && w.via == nil })
}

func containsAll(tags, wanted []wire.Tag) bool {
	return !slices.ContainsFunc(wanted, func(tag wire.Tag) bool { return !slices.Contains(tags, tag) })
}

// shortRoutes leads to each prefix that has a shortcut. A zero hop means unreachable.
func (n *Node) shortRoutes() map[netip.Prefix]Hop {
	routes := make(map[netip.Prefix]Hop, len(n.ways))
	for _, w := range n.ways {
		for _, p := range w.prefixes {
			if _, taken := routes[p]; w.routed && (!taken || !w.closing) {
				routes[p] = hopOf(w.via)
			}
		}
	}
	return routes
}
