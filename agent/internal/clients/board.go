package clients

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// After news a bulletin goes out soon, and then at gaps that double up to the interval.
	bulletinGap, bulletinInterval = 2 * time.Second, 32 * time.Second
	bulletinMemory                = 3*bulletinInterval + idleGap
	maxBulletins                  = 256
	// maxServices leave most of a bulletin to addresses.
	maxServices = 8
	// maxReserved bounds the rules that a claim must pass.
	maxReserved = 64
)

// board holds the other routers' bulletins, and times this router's own.
type board struct {
	bulletins []bulletin

	last           []wire.Listing
	trusts         bool
	sentAt, sendAt clock.Instant
	gap            time.Duration
	// asks counts the bulletins that are still to ask for the others'.
	asks   int
	joined bool
}

type bulletin struct {
	wire.Bulletin
	at clock.Instant
}

// Hear takes another router's bulletin.
func (w *Watch) Hear(now clock.Instant, heard wire.Bulletin) {
	b := &w.board
	// That of a router's last run stands until it expires, as the new run has yet to hear its hosts.
	i := slices.IndexFunc(b.bulletins, func(b bulletin) bool { return b.From.Peer == heard.From.Peer })
	switch {
	case heard.From.Peer.ID == w.self.ID, i >= 0 && b.bulletins[i].From.Sent >= heard.From.Sent:
		return // a loop, or a replay
	case i >= 0:
		b.bulletins[i] = bulletin{heard, now}
	case len(b.bulletins) < maxBulletins:
		b.bulletins = append(b.bulletins, bulletin{heard, now})
	}
	if heard.Asks && (len(b.last) > 0 || b.trusts) {
		b.hurry(now)
	}
	for _, l := range heard.Listings {
		if l.Duty <= wire.DutyDisputes && l.MAC != (MAC{}) {
			w.suspect(now, place{l.VLAN, l.Address}, l.MAC)
		}
	}
}

// suspect takes another router's word for who holds an address. That may be minutes old, so it raises a doubt but is no answer.
func (w *Watch) suspect(now clock.Instant, at place, holder MAC) {
	if c := w.claims[at]; c != nil && c.hosts[0].mac != holder && c.hosts[1].mac != holder {
		w.claim(now, Sighting{VLAN: at.vlan, MAC: holder, Address: at.address})
	}
}

func (b *board) hurry(now clock.Instant) { b.sendAt = min(b.sendAt, max(now, b.sentAt+bulletinGap)) }

// join asks for what the router has missed, unless it was away only for a repair.
func (b *board) join(now clock.Instant) {
	if !b.joined || len(b.bulletins) == 0 {
		b.joined, b.asks, b.gap = true, 2, bulletinGap
		b.hurry(now)
	}
}

func (b *board) forget(now clock.Instant) {
	b.bulletins = slices.DeleteFunc(b.bulletins, func(b bulletin) bool { return now-b.at > bulletinMemory })
}

func (b *board) trustsAny() bool {
	return slices.ContainsFunc(b.bulletins, func(b bulletin) bool { return b.Trusts })
}

// listings are what the router has to say. An address is a gateway's if a trusted host advertises from it, or hands it out by DHCP.
func (w *Watch) listings(held []wire.Listing) []wire.Listing {
	for _, d := range w.deeds {
		if !w.trusts(d.Port) || !d.Address.IsValid() || d.Act == Claims {
			continue
		}
		gateway := wire.Listing{Duty: wire.DutyRoutes, VLAN: d.VLAN, Address: d.Address}
		if d.Act == Advertises {
			gateway.MAC = d.MAC
		}
		if i := slices.IndexFunc(held, func(l wire.Listing) bool {
			return l.Address == d.Address && l.VLAN == d.VLAN && l.Duty != wire.DutyDisputes
		}); i >= 0 {
			held[i].Duty = wire.DutyRoutes
		} else {
			held = append(held, gateway)
		}
	}
	services := w.services()
	services = services[:min(len(services), maxServices)]
	return append(services, first(wire.MaxListings-len(services), held, byWorth)...)
}

// first returns the listings that come first in an order. The library's sort would take some 16 kB of a router's flash.
func first(count int, listings []wire.Listing, order func(a, b wire.Listing) int) (kept []wire.Listing) {
	for _, l := range listings {
		kept = append(kept, l)
		for i := len(kept) - 1; i > 0 && order(l, kept[i-1]) < 0; i-- {
			kept[i], kept[i-1] = kept[i-1], l
		}
		kept = kept[:min(len(kept), count)]
	}
	return kept
}

// byWorth puts known gateways first. One that is set by hand on every client shows only by how often it is asked for.
func byWorth(a, b wire.Listing) int {
	worth := func(l wire.Listing) int {
		if l.Duty == wire.DutyRoutes || l.Duty == wire.DutyDisputes {
			return 256 - int(l.Duty)
		}
		return int(l.Demand)
	}
	return cmp.Or(worth(b)-worth(a), a.Address.Compare(b.Address), bytes.Compare(b.MAC[:], a.MAC[:]), int(a.VLAN)-int(b.VLAN))
}

func (w *Watch) publish(now clock.Instant, listings []wire.Listing, out *Output) {
	b, trusts := &w.board, w.scene.trustsAny()
	changed := trusts != b.trusts || len(listings) != len(b.last)
	for _, l := range listings {
		changed = changed || !slices.ContainsFunc(b.last, func(was wire.Listing) bool { was.Demand = l.Demand; return was == l })
	}
	if b.last, b.trusts = listings, trusts; changed {
		b.gap = bulletinGap
		b.hurry(now)
	}
	if !w.scene.Linked {
		return
	}
	if now >= b.sendAt {
		out.Bulletin = &wire.Bulletin{From: wire.Stamp{Peer: w.self, Sent: now}, Asks: b.asks > 0, Trusts: trusts, Listings: listings}
		b.sentAt, b.sendAt, b.gap, b.asks = now, now+b.gap, min(2*b.gap, bulletinInterval), max(0, b.asks-1)
		if len(listings) == 0 && !trusts && b.gap > 2*bulletinGap {
			b.sendAt = clock.Never // it has twice said that it has nothing to say
		}
	}
	out.Wake = min(out.Wake, b.sendAt)
}

// reserve chooses the addresses that no guarded port may claim, in an order that changes only when they do.
func (w *Watch) reserve(own []wire.Listing) (reserved []driver.Reservation) {
	if !w.scene.Guards {
		return nil
	}
	var all []wire.Listing
	for _, address := range w.scene.Shared { // these need no word from a gateway
		all = append(all, wire.Listing{Duty: wire.DutyRoutes, MAC: w.scene.SharedMAC, Address: address})
	}
	take := func(listings []wire.Listing) {
		for _, l := range listings {
			if l.Duty <= wire.DutyRoutes && l.Address.IsValid() && !w.scene.shares(l.Address) {
				all = append(all, l)
			}
		}
	}
	take(own)
	for _, b := range w.board.bulletins {
		if !slices.Contains(w.scene.Guests, b.From.Peer.ID) {
			take(b.Listings)
		}
	}
	byAddress := func(a, b wire.Listing) int { return a.Address.Compare(b.Address) }
	for _, l := range first(maxReserved, first(maxReserved, all, byWorth), byAddress) {
		if last := len(reserved) - 1; last < 0 || reserved[last].Address != l.Address {
			// Any other host on a trusted port may be a laptop, and move.
			fixed := l.Duty != wire.DutyHolds || slices.Contains(w.scene.Gateways, l.Address)
			reserved = append(reserved, driver.Reservation{Address: l.Address, Holder: l.MAC, Fixed: fixed})
		} else if reserved[last].Holder == (MAC{}) {
			reserved[last].Holder = l.MAC
		}
	}
	return reserved
}
