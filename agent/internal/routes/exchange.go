package routes

import (
	"cmp"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

// Updates about shortcuts that no packet takes have gaps between these.
const idleGap, longestGap = 150 * time.Millisecond, 8 * time.Second

// exchange is the conversation with one neighbour. Each message holds the sender's whole state.
type exchange struct {
	ours, theirs wire.ShortcutUpdate
	// promised is all that the neighbour may believe is on offer.
	promised []wire.Tag
	// honoured is what it promised or the neighbour uses, for which this router has kept its route throughout.
	// The rest were given up while the link seemed dead, and to offer them again could close a cycle.
	honoured []wire.Tag
	// owed means that the neighbour has asked for an answer, and awaited that packets may be lost until it has one.
	owed, awaited bool
	// unmaking means that the neighbour has yet to hear that a use or an offer has ended.
	unmaking       bool
	sent           int
	saidAt, sendAt clock.Instant
	// heldAt is since when word of an end, or the answer to it, has been waiting; zero if none is.
	heldAt clock.Instant
}

// relied reports whether the neighbour may be sending packets on a shortcut.
func (e *exchange) relied(tag wire.Tag) bool {
	return slices.Contains(e.promised, tag) || slices.Contains(e.theirs.Uses, tag)
}

func (s *Shortcuts) exchangeWith(l *link) *exchange {
	e := s.exchanges[l]
	if e == nil {
		e = &exchange{}
		s.exchanges[l] = e
	}
	return e
}

// Receive takes a neighbour's update.
func (s *Shortcuts) Receive(l *adjacency.Link, update *wire.ShortcutUpdate) {
	e := s.exchangeWith(l)
	if !containsAll(update.Uses, e.theirs.Uses) || !containsAll(update.Offers, e.theirs.Offers) {
		e.saidAt, e.awaited = 0, e.awaited || s.Now < l.LocalUntil() // it waits for the answer, to go on unmaking
		e.heldAt = cmp.Or(e.heldAt, s.Now)
	}
	e.theirs, e.owed, e.awaited = *update, e.owed || update.Confirm, e.awaited || update.Dropping
	if update.Heard == e.ours.Sequence {
		e.promised = e.ours.Offers
	}
}

func (s *Shortcuts) tell(l *link) {
	e := s.exchangeWith(l)
	if len(s.all) == 0 && !e.owed && e.ours.Sequence == 0 && e.theirs.Sequence == 0 {
		return
	}
	wants, uses, offers := s.scratch[0][:0], s.scratch[1][:0], s.scratch[2][:0]
	for _, c := range s.all {
		if c.wanted == l {
			wants = append(wants, c.tag)
		}
		if c.via == l || c.left == l {
			uses = append(uses, c.tag)
		}
	}
	e.honoured = slices.DeleteFunc(e.honoured, func(tag wire.Tag) bool { return !e.relied(tag) })
	broken := func(tag wire.Tag) bool {
		return tag != s.ownTag && !slices.Contains(e.honoured, tag) && e.relied(tag)
	}
	for _, tag := range e.theirs.Wants {
		i, found := s.find(tag)
		if tag == s.ownTag || found && s.all[i].routed && !s.all[i].closing && s.kernel.Has(s.all[i].changed) && !broken(tag) {
			if offers = append(offers, tag); !slices.Contains(e.honoured, tag) {
				e.honoured = append(e.honoured, tag)
			}
		}
	}
	lost := slices.ContainsFunc(e.theirs.Uses, broken) || slices.ContainsFunc(e.promised, broken) // word of a use may be waiting
	s.scratch = [...][]wire.Tag{wants, uses, offers}
	if ours := &e.ours; lost != ours.Lost || !slices.Equal(wants, ours.Wants) || !slices.Equal(uses, ours.Uses) || !slices.Equal(offers, ours.Offers) {
		e.unmaking = e.unmaking || !containsAll(uses, ours.Uses) || !containsAll(offers, ours.Offers)
		*ours = wire.ShortcutUpdate{Sequence: ours.Sequence + 1, Lost: lost, Wants: slices.Clone(wants), Uses: slices.Clone(uses), Offers: slices.Clone(offers)}
		for _, tag := range offers {
			if !slices.Contains(e.promised, tag) {
				e.promised = append(e.promised, tag)
			}
		}
		e.sent, e.sendAt = 0, 0
	}
	unheard := e.theirs.Heard != e.ours.Sequence && l.KnowsShortcuts()
	if e.unmaking = e.unmaking && unheard; !e.owed && (!unheard || !s.Due(e.sendAt)) {
		return
	}
	if e.unmaking {
		e.heldAt = cmp.Or(e.heldAt, s.Now)
	}
	// Only unmaking is urgent, as the backbone serves until a shortcut is made. An answer goes first, as it spares the neighbour a resend.
	worth := neighbour.Spare
	switch {
	case e.ours.Lost && unheard && e.sent < adjacency.QuickResends:
		worth = neighbour.Vital // the neighbour's packets may be coming back to it
	case e.awaited || e.unmaking && e.sent < adjacency.QuickResends && s.losesPackets():
		worth = neighbour.Repair
	case e.heldAt != 0 && s.Due(e.heldAt+adjacency.LetGo):
		worth = neighbour.Doubt // packets may be getting lost out of this router's sight
	case e.unmaking:
		worth = neighbour.Upkeep
	case !s.Due(e.saidAt + idleGap):
		return
	case e.owed:
		worth = neighbour.Upkeep
	}
	if !l.Affords(worth) {
		return
	}
	message := e.ours
	message.Dropping = e.unmaking && s.dropsPackets()
	message.Heard, message.Confirm, e.owed, e.awaited, e.saidAt, e.heldAt = e.theirs.Sequence, unheard, false, false, s.Now, 0
	s.table.Send(l, &wire.Packet{Shortcuts: &message}, worth)
	switch e.sent++; {
	case !unheard:
	case worth < neighbour.Repair && (!e.unmaking || e.sent > adjacency.QuickResends/2):
		e.sendAt = s.After(min(adjacency.SlowResend<<min(e.sent, 8), longestGap))
	default:
		if e.sendAt = s.After(l.ResendGap(e.sent)); e.sent > 2 && worth >= neighbour.Repair {
			l.Check(false)
		}
	}
}

// losesPackets reports whether packets may be on a shortcut that is being unmade.
func (s *Shortcuts) losesPackets() bool {
	return slices.ContainsFunc(s.table.Links, func(l *link) bool { return s.Now < l.LocalUntil() }) || s.dropsPackets()
}

// dropsPackets reports whether a shortcut has lost its link, and so refuses even this router's own packets.
func (s *Shortcuts) dropsPackets() bool {
	return slices.ContainsFunc(s.all, func(c *shortcut) bool { return c.routed && c.via == nil })
}

func containsAll(tags, wanted []wire.Tag) bool {
	return !slices.ContainsFunc(wanted, func(tag wire.Tag) bool { return !slices.Contains(tags, tag) })
}
