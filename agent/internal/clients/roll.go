package clients

import (
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// A router's turns to speak are turnShare apart for each router that it knows, so all together take about the same air in any mesh.
	turnShare = 150 * time.Millisecond
	// maxRosters go out in one turn.
	maxRosters = 3
	// Everything is listed again after listingGap. What is not is forgotten after listingMemory, which forgives one loss.
	listingGap, listingMemory = 2 * time.Minute, 5 * time.Minute
	// hailDelay outlasts the gaps between the guard's notices of one event.
	hailDelay  = 1500 * time.Millisecond
	maxRouters = 1024
)

// roll holds the routers whose rosters are heard, and times this router's own.
type roll struct {
	routers map[wire.NodeID]*router
	// owed means that there is something to say, and partial is what was last said of that.
	owed, partial bool
	// A roster is owed at hailAt, even an empty one.
	turnAt, listAt, hailAt, unsettledAt clock.Instant
}

type router struct {
	last    wire.Stamp
	heardAt clock.Instant
	partial bool
	// unsettled means that it has not spoken since hosts were said to have moved.
	unsettled bool
}

func (r *roll) gap() time.Duration { return max(StepGap, time.Duration(len(r.routers)+1)*turnShare) }

// hail makes the router known beyond a new tunnel. It speaks twice, as the other end may open later.
func (r *roll) hail(now clock.Instant) { r.owed, r.hailAt = true, now+hailDelay }

// unsettle follows a notice, at which every bridge forgets its tunnels' hosts. A switch may have passed from a dead router
// to another, so each router's hosts are pointed to again only once it has spoken.
func (r *roll) unsettle(now clock.Instant) {
	r.unsettledAt, r.hailAt = now, now+hailDelay
	for _, other := range r.routers {
		other.unsettled = true
	}
}

// isPartial reports whether this router's hosts, or a neighbour's, are in no roster.
func (d *Directory) isPartial() bool {
	return d.scene.FiltersVLANs || len(d.ToReleased()) > 0
}

// ToReleased lists the tunnels to the neighbours that send no rosters.
func (d *Directory) ToReleased() (tunnels []int) {
	for id, tunnel := range d.scene.Tree.Neighbours {
		if d.roll.routers[id] == nil {
			tunnels = append(tunnels, tunnel)
		}
	}
	return tunnels
}

func (d *Directory) anyPartial() bool {
	for _, r := range d.roll.routers {
		if r.partial {
			return true
		}
	}
	return d.isPartial()
}

// Hear takes another router's roster.
func (d *Directory) Hear(now clock.Instant, roster wire.Roster) {
	from := roster.From.Peer
	r := d.roll.routers[from.ID]
	switch {
	case from.ID == d.watch.self.ID, r == nil && len(d.roll.routers) >= maxRouters:
		return
	case r == nil || r.last.Peer != from:
		r = new(router)
		d.roll.routers[from.ID], d.roll.listAt = r, now // it has missed all that was said
	case r.last.Sent >= roster.From.Sent:
		return // a loop, or a replay
	}
	r.last, r.heardAt, r.partial = roster.From, now, roster.Partial
	if d.scene.FiltersVLANs {
		return
	}
	if r.unsettled && now > d.roll.unsettledAt+hailDelay-StepGap {
		r.unsettled, d.astray = false, true
	}
	for _, e := range roster.Entries {
		switch e.Says {
		case wire.SaysHere:
			d.hearOf(now, e.Subject, from.ID)
		case wire.SaysLeft:
			d.hearLeft(now, e.Subject, from.ID)
		case wire.SaysHolds:
			d.hearHolds(now, e, from.ID)
		case wire.SaysDoubts, wire.SaysConfirms:
			d.hearCheck(now, e)
		}
	}
}

func (d *Directory) hearHolds(now clock.Instant, e wire.Entry, home wire.NodeID) {
	if !e.Address.IsValid() {
		return
	}
	if d.hosts[e.Subject].home != home {
		d.hearOf(now, e.Subject, home)
	}
	d.bind(now, place{e.VLAN, e.Address}, e.Subject, e.Stance)
	d.watch.suspect(now, place{e.VLAN, e.Address}, e.Subject)
}

func (d *Directory) publish(now clock.Instant, out *DirectoryOutput) {
	r := &d.roll
	if !d.scene.Linked {
		return
	}
	if now >= r.hailAt {
		r.owed, r.hailAt = true, clock.Never
	}
	partial := d.isPartial()
	if r.owed = r.owed || partial != r.partial || now >= r.listAt; r.owed && now >= r.turnAt {
		r.owed, r.partial, r.turnAt = false, partial, now+r.gap()
		out.Rosters = d.compose(now)
	}
	if out.Wake = min(out.Wake, r.hailAt); r.owed {
		out.Wake = min(out.Wake, r.turnAt)
	}
}

// compose says what is owed, the most urgent first, as far as one turn allows.
func (d *Directory) compose(now clock.Instant) (rosters []wire.Roster) {
	room := 0
	begin := func() {
		from := wire.Stamp{Peer: d.watch.self, Sent: now + time.Duration(len(rosters))}
		rosters, room = append(rosters, wire.Roster{From: from, Partial: d.roll.partial}), wire.MaxRosterBody
	}
	say := func(e wire.Entry) (said bool) {
		if room < e.Size() {
			if len(rosters) == maxRosters {
				d.roll.owed = true
				return false
			}
			begin()
		}
		last := &rosters[len(rosters)-1]
		last.Entries, room = append(last.Entries, e), room-e.Size()
		return true
	}
	all := now >= d.roll.listAt
	if begin(); all {
		d.roll.listAt = now + listingGap
	}
	if d.scene.FiltersVLANs {
		return rosters // its bridge has a table for each VLAN, and the directory has one
	}
	for k, c := range d.checks {
		holder := d.bindings[k].holder
		if subject := digest(k, holder); c.owed {
			c.owed = !say(wire.Entry{Says: wire.SaysConfirms, Subject: subject})
		} else if c.running && c.tries == 0 && !d.isOwn(holder) && say(wire.Entry{Says: wire.SaysDoubts, Subject: subject}) {
			d.told(now, c)
		}
	}
	for mac, h := range d.hosts {
		e := wire.Entry{Says: wire.SaysLeft, Subject: mac}
		if d.isOwn(mac) {
			e.Says, h.unlisted = wire.SaysHere, h.unlisted || all
		}
		if h.unlisted {
			h.unlisted = !say(e)
			d.hosts[mac] = h
		}
	}
	for k, b := range d.bindings {
		if (b.unlisted || all) && d.isOwn(b.holder) {
			b.unlisted = !say(wire.Entry{Says: wire.SaysHolds, Subject: b.holder, Stance: b.stance, VLAN: b.vlan, Address: b.place().address})
			d.bindings[k] = b
		}
	}
	return rosters
}
